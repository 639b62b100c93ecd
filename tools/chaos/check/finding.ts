import { checkLinearizable, DEFAULT_MAX_STEPS, type Model } from '../../history/linearizability.js';
import type { Call, Request } from '../history.js';

const STEPS_PER_CALL = 50;

/** The promises that a run is held to. */
export const RULES = {
  lost: 'Nothing acknowledged is lost',
  doubled: 'Nothing is applied twice, or made up',
  order: "Calls are linearizable, and a client's appends keep their order",
  agreement: 'Learners agree',
  recovery: 'The cluster recovers from every fault',
} as const;

export type Rule = keyof typeof RULES;

export interface Finding {
  rule: Rule;
  detail: string;
  /** The rule was not shown to be broken, but neither was it shown to hold. */
  undecided?: boolean;
}

export function describeCall({ client, object, startMs, request }: Call): string {
  const { kind, result, ...input } = request;
  const what = [kind, object, ...Object.values(input).map((part) => JSON.stringify(part))].join(' ');
  const answer = result === undefined || kind === 'put' ? '' : `, answered ${JSON.stringify(result)}`;
  return `${what} (client ${client} at ${(startMs / 1000).toFixed(3)} s${answer})`;
}

export function byObject<R extends Request>(calls: readonly Call<R>[]): Map<string, Call<R>[]> {
  const groups = new Map<string, Call<R>[]>();
  for (const call of calls) {
    const group = groups.get(call.object) ?? [];
    group.push(call);
    groups.set(call.object, group);
  }
  return groups;
}

/** A model whose input is a request, with its result if it has one. */
export type RequestModel<State, R extends Request> = Model<State, Call<R>, undefined>;

/** Checks the calls on one object. */
export function checkOrder<State, R extends Request>(model: RequestModel<State, R>, calls: Call<R>[]): Finding[] {
  const operations = calls
    // A read that was not answered says nothing.
    .filter(({ outcome, request }) => outcome === 'ok' || (outcome === 'unknown' && 'value' in request))
    .map((call) => ({
      input: call,
      invokedAt: call.startMs,
      completion: call.outcome === 'ok' ? { at: call.endMs, output: undefined } : undefined,
    }));
  const verdict = checkLinearizable(model, operations, DEFAULT_MAX_STEPS + STEPS_PER_CALL * operations.length);
  if (verdict.kind === 'linearizable') return [];
  if (verdict.kind === 'violation') {
    return [{ rule: 'order', detail: `no order of the calls explains ${describeCall(verdict.stuck.input)}` }];
  }
  return [{ rule: 'order', undecided: true, detail: `the calls on ${calls[0]?.object} have too many possible orders` }];
}

/**
 * Checks the calls, and then the same calls followed by a read of what remained. If only that read cannot be
 * explained, a write was lost.
 */
export function checkOrderAndEnd<State, R extends Request>(
  model: RequestModel<State, R>,
  calls: Call<R>[],
  lastRead: R | undefined,
): Finding[] {
  const findings = checkOrder(model, calls);
  const [first] = calls;
  if (findings.length > 0 || lastRead === undefined || first === undefined) return findings;
  const afterAll = { startMs: Number.MAX_VALUE, endMs: Number.MAX_VALUE };
  return checkOrder(model, [...calls, { ...first, ...afterAll, outcome: 'ok', request: lastRead }]).map((finding) => {
    const detail = `${first.object} ends as ${JSON.stringify(lastRead.result)}, which the answered calls rule out`;
    return finding.undecided ? finding : { rule: 'lost', detail };
  });
}
