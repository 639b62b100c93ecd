import { IMPOSSIBLE } from '../../history/linearizability.js';
import { type Call, type Contents, callsOfKind, type RequestOf } from '../history.js';
import { byObject, checkOrderAndEnd, type Finding, type RequestModel } from './finding.js';

const REGISTER: RequestModel<string | null, RequestOf<'write-register' | 'read-register'>> = {
  initial: null,
  step(state, { request }) {
    const chosen = request.kind === 'write-register' ? (state ?? request.value) : state;
    return request.result === undefined || request.result === chosen ? chosen : IMPOSSIBLE;
  },
  // Every write but the winner's is a read.
  isRead: ({ request }) => request.kind === 'read-register' || request.result !== request.value,
};

export function checkRegisters(calls: readonly Call[], end: Contents | undefined): Finding[] {
  return [...byObject(callsOfKind(calls, 'write-register', 'read-register'))].flatMap(([name, onRegister]) =>
    checkOrderAndEnd(REGISTER, onRegister, end && { kind: 'read-register', result: end.registers[name] ?? null }),
  );
}
