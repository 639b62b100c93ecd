import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { commandCodec } from '../../../../lib/public/commands.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { applySlot, checkpoint, openState, restart } from '../../../../test/support/local-learner.js';
import { wrapCommand } from '../commands/envelope.js';
import { asUser } from './as-user.js';
import { Rights } from './rights.js';

const DENIED = 'etcdserver: permission denied';
const bytes = (text: string) => Buffer.from(text);
const as = (user: string, command: object) => ({ as_user: { user, command: commandCodec.encode(command) } });
const run = (state, user: string, ...commands: object[]) =>
  applySlot(state, ...commands.map((command) => as(user, command))).map(({ error }) => error?.message ?? 'ok');
const change = (state, ...changes: object[]) =>
  run(state, 'root', ...changes.map((change_users) => ({ change_users })));
const grant = (permType: string, key: string, end = '', space = 'KEYS') => ({
  grant: { name: 'team', perm: { permType, key: bytes(key), range_end: bytes(end), space } },
});
const put = (key: string, rest = {}) => ({ put: { key: bytes(key), ...rest } });

/** Ann holds the role `team`, with these grants. */
function guarded(...grants: object[]) {
  const state = openState();
  state.enterLevel(2);
  applySlot(state, { install_root: { token_key: 'key', revision: 1 } });
  change(
    state,
    { add_user: { user: 'ann' } },
    { add_role: 'team' },
    { grant_role: { user: 'ann', role: 'team' } },
    ...grants,
  );
  return state;
}

test('grants cover a range exactly if they cover each key in it', () => {
  const keys = ['a', 'a\0', 'a\0\0', 'aa', 'aa\0', 'b', 'b\0', 'c', 'c\0', '\xff'];
  const range = fc
    .record({
      key: fc.constantFrom('a', 'a\0', 'aa', 'b', 'c'),
      rangeEnd: fc.constantFrom('', '\0', 'a\0', 'aa', 'b', 'c'),
    })
    .filter(({ key, rangeEnd }) => rangeEnd <= '\0' || key < rangeEnd);
  const holds = ({ key, rangeEnd }, one: string) =>
    rangeEnd === '' ? one === key : one >= key && (rangeEnd === '\0' || one < rangeEnd);
  const ranges = fc.array(range, { maxLength: 4 });
  const property = fc.property(ranges, ranges, (granted, questions) => {
    const rights = new Rights(
      [],
      granted.map((one) => ({ ...one, space: 'KEYS', type: 'READ' })),
    );
    // Several, since no answer may depend on the one before.
    return questions.every((asked) => {
      const covered = keys.every((key) => !holds(asked, key) || granted.some((one) => holds(one, key)));
      const message = Buffer.from(`-${asked.key}-`);
      if (asked.rangeEnd === '' && rights.mayAt('read', 'KEYS', message, 1, message.length - 1) !== covered)
        return false;
      return rights.may('read', asked.key, asked.rangeEnd) === covered && !rights.may('write', asked.key);
    });
  });
  fc.assert(property, { numRuns: 2000 });
});

test('a transaction is judged at every depth and in both branches, with previous values and leases', () => {
  const state = guarded(grant('WRITE', 'w'), grant('READWRITE', 'rw'));
  run(state, 'root', { lease_grant: { ID: 1, TTL: 60 } }, put('other', { lease: 1 }));
  const nested = (step: object) => ({ txn: { failure: [{ request_txn: { failure: [step] } }] } });
  const steps = [
    { request_put: put('w').put },
    { request_put: put('rw', { prev_kv: true }).put },
    { request_put: put('w', { prev_kv: true }).put },
    { request_put: put('w', { lease: 1 }).put },
    { request_range: { key: bytes('w') } },
    { request_delete_range: { key: bytes('w'), prev_kv: true } },
    { request_delete_range: { key: bytes('w'), range_end: bytes('x') } },
    { request_txn: { compare: [{ key: bytes('rw'), range_end: bytes('\0') }] } },
  ];
  expect(run(state, 'ann', ...steps.map(nested))).toEqual(['ok', 'ok', ...Array(6).fill(DENIED)]);
});

test('a lease with many keys is gone through once, and the verdict follows its keys', () => {
  const state = guarded(grant('WRITE', 'a', 'b'));
  const may = vi.spyOn(Rights.prototype, 'may');
  const puts = Array.from({ length: 500 }, (_, index) => put(`a${index}`, { lease: 1 }));
  expect(new Set(run(state, 'ann', { lease_grant: { ID: 1, TTL: 60 } }, ...puts))).toEqual(new Set(['ok']));
  expect(may.mock.calls.length).toBeLessThan(1500);
  may.mockRestore();
  const renew = () => run(state, 'ann', { lease_renew: { ID: 1 } })[0];
  run(state, 'root', put('x', { lease: 1 }), put('y', { lease: 1 }));
  expect(renew()).toBe(DENIED);
  run(state, 'root', put('y'));
  expect(renew()).toBe(DENIED);
  run(state, 'root', put('x'));
  expect(renew()).toBe('ok');
});

test('where a request names its key or its log twice, the one that counts is judged', () => {
  const state = guarded(grant('WRITE', 'a'), grant('WRITE', 'a', '', 'LOGS'));
  const twice = (kind, last: string) => {
    const request = new WireWriter().bytes(1, bytes('a')).bytes(2, bytes('value')).bytes(1, bytes(last)).view();
    return { as_user: { user: 'ann', command: wrapCommand(kind, request) } };
  };
  const results = applySlot(state, twice('put', 'b'), twice('append', 'b'), twice('put', 'a'), twice('append', 'a'));
  expect(results.map(({ error }) => error?.message)).toEqual([DENIED, DENIED, undefined, undefined]);
});

test("a user's command of a kind that this build lacks stops the learner, as any other does", () => {
  const state = guarded();
  const caller = { user: 'ann', stamp: 3 };
  expect(state.knows(asUser(caller, new WireWriter().bytes(50, bytes('')).view()))).toBe(false);
  expect(state.knows(asUser(caller, commandCodec.encode(put('k'))))).toBe(true);
});

test('listing logs needs the whole prefix', () => {
  const state = guarded(grant('READ', 'app/', 'app0', 'LOGS'), grant('READ', '\0', '\0'));
  const listings = ['app/', 'app/é', 'app', ''].map((prefix) => ({ list_logs: { prefix } }));
  expect(run(state, 'ann', ...listings)).toEqual(['ok', 'ok', DENIED, DENIED]);
});

test("the learners' own expiry and compaction need no user, and a change to users does", () => {
  const state = guarded();
  run(state, 'root', { lease_grant: { ID: 1, TTL: 60 } }, put('k', { lease: 1 }));
  const own = [{ expire_lease: { id: 1, renewed_slot: 9 } }, { compact_history: { revision: 3 } }];
  const results = applySlot(state, ...own, { change_users: { disable: true } });
  expect(results.map(({ error }) => error?.message)).toEqual([undefined, undefined, 'etcdserver: user name is empty']);
  expect([state.contents.leases.size, state.contents.keys.history.compacted]).toEqual([0, 3]);
});

test('root cannot be taken apart while it is needed, and the table has a bound', () => {
  const state = guarded();
  const harmful = [{ delete_user: 'root' }, { delete_role: 'root' }, { revoke_role: { name: 'root', role: 'root' } }];
  expect(change(state, ...harmful, grant('READ', 'b', 'a'))).toEqual(
    Array(4).fill('etcdserver: invalid auth management'),
  );
  const large = ['a', 'b'].map((letter) => grant('READ', letter.repeat(600_000)));
  expect(change(state, ...large)).toEqual(['ok', expect.stringMatching(/may take 1048576 bytes/)]);
});

test('users count in the hash, and a file that has lost them does not open', () => {
  const [one, other] = [guarded(), guarded()];
  other.contents.users.adopt({ ...other.contents.users.table, enabled: false });
  for (const state of [one, other]) applySlot(state);
  expect(one.machine.position.hash).not.toBe(other.machine.position.hash);
  checkpoint(one);
  one.machine.disk.run("DELETE FROM records WHERE kind = 'users'");
  expect(() => restart(one)).toThrow(/0 users records instead of 1/);
});
