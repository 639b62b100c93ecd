import type { Call, History, InjectedFault, Request } from './history.js';

/** Calls that depend on the same parts of the cluster. Only writes need a leader. */
export const GROUPS = ['writes', 'reads', 'registers'] as const;
export type Group = (typeof GROUPS)[number];

const GROUP_OF: Record<Request['kind'], Group> = {
  put: 'writes',
  swap: 'writes',
  append: 'writes',
  get: 'reads',
  'read-log': 'reads',
  'write-register': 'registers',
  'read-register': 'registers',
};

export interface Outage {
  startMs: number;
  lengthMs: number;
}

export interface Tally {
  ok: number;
  refused: number;
  unknown: number;
  /** Of the answered calls. */
  p50Ms: number;
  p99Ms: number;
  maxMs: number;
}

export interface Summary {
  calls: Tally;
  /** The longest time in which no client had a key or log write acknowledged. */
  longestOutage: Outage & { fault: string | undefined };
  groups: (Tally & { group: Group; longestOutageMs: number })[];
  /** Each with the longest outage of writes that ended after it began and before the next did. */
  faults: (InjectedFault & { outageMs: number })[];
}

export function inGroup(calls: readonly Call[], group: Group): Call[] {
  return calls.filter(({ request }) => GROUP_OF[request.kind] === group);
}

export function tally(calls: readonly Call[]): Tally {
  const having = (outcome: Call['outcome']): Call[] => calls.filter((call) => call.outcome === outcome);
  const times = Float64Array.from(having('ok'), ({ startMs, endMs }) => endMs - startMs).sort();
  const percentile = (fraction: number): number => times[Math.ceil(fraction * times.length) - 1] ?? Number.NaN;
  return {
    ok: times.length,
    refused: having('refused').length,
    unknown: having('unknown').length,
    p50Ms: percentile(0.5),
    p99Ms: percentile(0.99),
    maxMs: percentile(1),
  };
}

export function summarize({ calls, faults, durationMs }: History): Summary {
  const writeGaps = gaps(inGroup(calls, 'writes'), durationMs);
  const causeOf = ({ startMs, lengthMs }: Outage): InjectedFault | undefined =>
    faults.findLast((fault) => fault.startMs <= startMs + lengthMs);
  const worst = longest(writeGaps);
  const outagesMs = new Map<InjectedFault | undefined, number>();
  for (const gap of writeGaps) {
    const fault = causeOf(gap);
    outagesMs.set(fault, Math.max(gap.lengthMs, outagesMs.get(fault) ?? 0));
  }
  return {
    calls: tally(calls),
    longestOutage: { ...worst, fault: causeOf(worst)?.description },
    groups: GROUPS.map((group) => {
      const own = inGroup(calls, group);
      return { group, ...tally(own), longestOutageMs: longest(gaps(own, durationMs)).lengthMs };
    }),
    faults: faults.map((fault) => ({ ...fault, outageMs: outagesMs.get(fault) ?? 0 })),
  };
}

/** The times between one answer and the next, from the start of the run to its end. */
function gaps(calls: readonly Call[], durationMs: number): Outage[] {
  const answers = calls.filter(({ outcome }) => outcome === 'ok').map(({ endMs }) => endMs);
  const ends = [...answers, durationMs].sort((a, b) => a - b);
  return ends.map((endMs, index) => ({ startMs: ends[index - 1] ?? 0, lengthMs: endMs - (ends[index - 1] ?? 0) }));
}

function longest(outages: readonly Outage[]): Outage {
  return outages.reduce((a, b) => (b.lengthMs > a.lengthMs ? b : a));
}

export function formatMs(ms: number): string {
  if (Number.isNaN(ms)) return '-';
  return ms >= 999.5 ? `${(ms / 1000).toFixed(ms >= 10_000 ? 1 : 2)} s` : `${ms.toFixed(ms >= 10 ? 0 : 1)} ms`;
}
