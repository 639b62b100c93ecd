import { isDeepStrictEqual } from 'node:util';
import { IMPOSSIBLE } from '../../history/linearizability.js';
import { type Call, type Contents, callsOfKind, type RequestOf } from '../history.js';
import { byObject, checkOrder, describeCall, type Finding, type RequestModel } from './finding.js';

type LogRequest = RequestOf<'append' | 'read-log'>;
type Append = Call<RequestOf<'append'>>;

/** A log only grows, so its final entries tell its contents at every earlier length. */
export function checkLogs(calls: readonly Call[], end: Contents): Finding[] {
  return [...byObject(callsOfKind(calls, 'append', 'read-log'))].flatMap(([log, onLog]) => {
    const entries = end.logs[log] ?? [];
    const appends = callsOfKind(onLog, 'append');
    const findings = [...checkPresent(appends, entries), ...checkOnce(log, appends, entries)];
    // With an entry missing or doubled no order can exist, and saying so again would only hide the cause.
    return findings.length > 0 ? findings : [...checkOrder(model(entries), onLog), ...checkClientOrder(appends)];
  });
}

/** The state is the log's length. */
function model(entries: readonly string[]): RequestModel<number, LogRequest> {
  return {
    initial: 0,
    step(length, { request }) {
      if (request.kind === 'append') return entries[length] === request.value ? length + 1 : IMPOSSIBLE;
      return isDeepStrictEqual(request.result, entries.slice(request.offset, length)) ? length : IMPOSSIBLE;
    },
    isRead: ({ request }) => request.kind === 'read-log',
  };
}

function checkPresent(appends: readonly Append[], entries: readonly string[]): Finding[] {
  return appends
    .filter(({ request: { result, value } }) => result !== undefined && entries[result] !== value)
    .map((call) => ({ rule: 'lost', detail: `${describeCall(call)} is not at that offset` }));
}

function checkOnce(log: string, appends: readonly Append[], entries: readonly string[]): Finding[] {
  const sent = new Set(appends.filter(({ outcome }) => outcome !== 'refused').map(({ request }) => request.value));
  const unseen = new Set(sent);
  return entries.flatMap((value, offset): Finding[] => {
    if (unseen.delete(value)) return [];
    const why = sent.has(value) ? 'for the second time' : 'which was refused or never sent';
    return [{ rule: 'doubled', detail: `${log} holds ${JSON.stringify(value)} at offset ${offset}, ${why}` }];
  });
}

/** Appends that overlap in time are still ordered when one client made them. */
function checkClientOrder(appends: readonly Append[]): Finding[] {
  const lastOffsets = new Map<number, number>();
  return appends.flatMap((call): Finding[] => {
    const offset = call.request.result;
    if (offset === undefined) return [];
    const last = lastOffsets.get(call.client) ?? -1;
    lastOffsets.set(call.client, offset);
    return offset > last
      ? []
      : [{ rule: 'order', detail: `${describeCall(call)} overtook its client's earlier append` }];
  });
}
