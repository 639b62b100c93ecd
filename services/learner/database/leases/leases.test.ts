import { expect, test } from 'vitest';
import { applySlot, openState, restart } from '../../../../test/support/local-learner.js';

const b = (text: string) => Buffer.from(text);
const ID = '9223372036854775807';

test('a lease keeps its exact id and its keys over a restart, and revoking deletes them in one revision', () => {
  let state = openState();
  const attach = (key: string, lease = ID) => ({ put: { key: b(key), lease } });
  applySlot(state, { lease_grant: { ID, TTL: 1 } }, attach('b'), attach('a'), attach('freed'), attach('freed', '0'));
  state = restart(state);
  expect(state.contents.leases.get(BigInt(ID))).toMatchObject({ ttlSeconds: 2, keys: new Set(['a', 'b']) });
  expect(applySlot(state, { lease_revoke: { ID } })[0].lease_revoke?.header?.revision).toBe('6');
  const { history } = state.contents.keys;
  expect([2, 1].map((back) => history.at(history.end - back).key)).toEqual(['a', 'b']);
  const [renewal, again] = applySlot(restart(state), { lease_renew: { ID } }, { lease_revoke: { ID } });
  expect(renewal.lease_renew).toMatchObject({ ID, TTL: '0' });
  expect(again.error?.message).toBe('etcdserver: requested lease not found');
});

test('an expiry does nothing to a lease that was renewed after it was proposed', () => {
  const state = openState();
  const heard: bigint[][] = [];
  state.on('leases', (ids) => heard.push(ids));
  applySlot(state, { lease_grant: { ID: -5, TTL: 10 } });
  applySlot(state, { lease_renew: { ID: -5 } }, { expire_lease: { id: -5, renewed_slot: 1 } });
  expect(state.contents.leases.get(-5n)?.renewedSlot).toBe(2);
  applySlot(state, { expire_lease: { id: -5, renewed_slot: 2 } });
  expect(state.contents.leases.size).toBe(0);
  expect(heard).toEqual([[-5n], [-5n], [-5n]]);
});

test('learners choose the same fresh ids, and refuse a taken one or too long a time', () => {
  const grants = [{ TTL: 5 }, { TTL: 5 }, { ID: 1 }, { ID: 1 }, { TTL: 9_000_000_001 }];
  const run = () => applySlot(openState(), ...grants.map((lease_grant) => ({ lease_grant })));
  const results = run();
  expect(run()).toEqual(results);
  expect(new Set(['0', results[0].lease_grant?.ID, results[1].lease_grant?.ID]).size).toBe(3);
  expect(results.slice(3).map(({ error }) => error?.message)).toEqual([
    'etcdserver: lease already exists',
    'etcdserver: too large lease TTL',
  ]);
});
