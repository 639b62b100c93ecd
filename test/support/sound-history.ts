import type { Call, History, Request } from '../../tools/chaos/history.js';

function call(object: string, startMs: number, request: Request, outcome: Call['outcome'] = 'ok'): Call {
  return { client: 0, object, startMs, endMs: startMs + 5, outcome, request };
}

/** A short chaos run in which nothing went wrong, with every kind of call and outcome. */
export function soundHistory(): History {
  const contents = (learner: string) => ({
    learner,
    keys: { k: { value: 'k3', version: 3, revision: 4 } },
    logs: { l: ['l1', 'l2'] },
    registers: { r: 'r1' },
  });
  return {
    seed: 1,
    target: 'a local cluster',
    durationMs: 1000,
    calls: [
      call('k', 0, { kind: 'get', result: null }),
      call('k', 10, { kind: 'put', value: 'k1', result: null }),
      call('k', 20, { kind: 'put', value: 'k2', result: null }),
      call('k', 30, { kind: 'swap', expected: 'k2', value: 'k3', result: true }),
      call('k', 40, { kind: 'swap', expected: 'k2', value: 'k4', result: false }),
      call('k', 50, { kind: 'put', value: 'maybe' }, 'unknown'),
      call('k', 60, { kind: 'put', value: 'refused' }, 'refused'),
      call('k', 70, { kind: 'get', result: 'k3' }),
      call('l', 900, { kind: 'append', value: 'l1', result: 0 }),
      call('l', 901, { kind: 'append', value: 'l2', result: 1 }),
      call('l', 910, { kind: 'append', value: 'maybe' }, 'unknown'),
      call('l', 920, { kind: 'append', value: 'refused' }, 'refused'),
      call('l', 930, { kind: 'read-log', offset: 0, result: ['l1', 'l2'] }),
      call('r', 940, { kind: 'write-register', value: 'r1', result: 'r1' }),
      call('r', 941, { kind: 'write-register', value: 'r2', result: 'r1' }),
      call('r', 950, { kind: 'read-register', result: 'r1' }),
    ],
    faults: [{ description: 'kill the leader', victims: ['proposer-0'], startMs: 48, healedMs: 950 }],
    contents: [contents('learner-0'), contents('learner-1')],
    failures: [],
  };
}
