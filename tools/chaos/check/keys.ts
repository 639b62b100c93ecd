import { IMPOSSIBLE } from '../../history/linearizability.js';
import { type Call, type Contents, callsOfKind, type RequestOf } from '../history.js';
import { byObject, checkOrderAndEnd, type Finding, type RequestModel } from './finding.js';

type KeyRequest = RequestOf<'put' | 'get' | 'swap'>;

const KEY: RequestModel<string | null, KeyRequest> = {
  initial: null,
  step(state, { request }) {
    if (request.kind === 'put') return request.value;
    if (request.kind === 'get') return request.result === state ? state : IMPOSSIBLE;
    const matches = state === request.expected;
    if (request.result === !matches) return IMPOSSIBLE;
    return matches ? request.value : state;
  },
  isRead: ({ request }) => request.kind === 'get' || request.result === false,
};

export function checkKeys(calls: readonly Call[], end: Contents | undefined): Finding[] {
  return [...byObject(callsOfKind(calls, 'put', 'get', 'swap'))].flatMap(([key, onKey]) => [
    ...checkOrderAndEnd(KEY, onKey, end && { kind: 'get', result: end.keys[key]?.value ?? null }),
    ...(end ? checkVersion(key, onKey, end.keys[key]?.version ?? 0) : []),
  ]);
}

/** A key's version counts its writes, so it shows one that was lost or doubled even if nobody read it. */
function checkVersion(key: string, calls: readonly Call<KeyRequest>[], version: number): Finding[] {
  const writes = calls.filter(({ request }) => request.kind !== 'get' && request.result !== false);
  const least = writes.filter(({ outcome }) => outcome === 'ok').length;
  const most = writes.filter(({ outcome }) => outcome !== 'refused').length;
  const written = `${key} was written ${version} times`;
  if (version < least) return [{ rule: 'lost', detail: `${written}, but ${least} writes were acknowledged` }];
  if (version > most) return [{ rule: 'doubled', detail: `${written}, but only ${most} writes can have happened` }];
  return [];
}
