import { expect, test } from 'vitest';
import { restartInTurn } from './rolling-restart.js';

test('roles roll side by side, each from its last process, and stop at one that stays away', async () => {
  const names = { acceptor: ['a-2', 'a-10', 'a-1'], proposer: ['p-0', 'p-1'], learner: ['l-0'] };
  const members = Object.entries(names).flatMap(([role, ofRole]) => ofRole.map((name) => ({ name, role })));
  const stopped = [];
  const target = {
    members,
    inject: async ({ action }, victims) => void stopped.push(`${action} ${victims}`),
    missing: async () => (stopped.includes('stop a-2') ? ['a-2'] : []),
  };
  await restartInTurn(target, { action: 'roll' }, 100, new AbortController().signal);
  expect(stopped).toEqual(['stop a-10', 'stop p-1', 'stop l-0', 'stop a-2', 'stop p-0']);
});
