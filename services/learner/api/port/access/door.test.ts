import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { commandCodec } from '../../../../../lib/public/commands.js';
import { startNewCluster } from '../../../../../test/support/local-restores.js';
import {
  BAD_TOKEN,
  DENIED,
  guard,
  holding,
  logIn,
  NO_USER,
  outcomeOf,
  passwordFile,
  permission,
  quickHash,
  startGuardedLearner,
} from '../../../../../test/support/users.js';

const SUBMIT = 'synod.v1.CommandService/Submit';
const WATCH = 'etcdserverpb.Watch/Watch';
const bytes = (text: string) => Buffer.from(text);
const watchOn = (key: string, end = '') => ({ create_request: { key: bytes(key), range_end: bytes(end) } });

async function errorsOf(user, batch: object) {
  const replies = await user.open(SUBMIT, [batch]).toArray();
  return replies.flatMap(({ results }) => results).map(({ error }) => error?.message ?? 'ok');
}

describe('tokens', () => {
  test('outlast other changes, and end with the password, the user, or authentication', async () => {
    const learner = await startGuardedLearner();
    const { root, addUser } = learner;
    const [ann, bob] = [await addUser('ann', permission('READ', 'k')), await addUser('bob', permission('READ', 'k'))];
    expect(await outcomeOf(holding(learner, `Bearer ${ann.token}`).kv('Range', 'k'))).toBe('ok');

    await root.auth('UserChangePassword', { name: 'ann', hashedPassword: quickHash('new') });
    expect(await outcomeOf(ann.kv('Range', 'k'))).toBe(BAD_TOKEN);
    expect(await outcomeOf(logIn(learner, 'ann'))).toMatch(/invalid user ID or password/);
    expect(await outcomeOf((await logIn(learner, 'ann', 'new')).kv('Range', 'k'))).toBe('ok');

    const { passwordHash } = learner.state.contents.users.table.users.get('bob');
    await root.auth('UserDelete', { name: 'bob' });
    await root.auth('UserAdd', { name: 'bob', hashedPassword: bytes(passwordHash).toString('base64') });
    expect(await outcomeOf(bob.kv('Range', 'k'))).toBe(BAD_TOKEN);

    await root.auth('AuthDisable');
    expect(await outcomeOf(holding(learner, 'junk').kv('Range', 'k'))).toBe('ok');
    await root.auth('AuthEnable');
    expect(await outcomeOf(root.kv('Range', 'k'))).toBe(BAD_TOKEN);
  });

  test('expire once they are not used', async () => {
    const { root } = await startGuardedLearner({ tokenTtl: 600_000 });
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() });
    onTestFinished(() => void vi.useRealTimers());
    const idle = (ms: number) => {
      vi.setSystemTime(Date.now() + ms);
      return outcomeOf(root.kv('Range', 'k'));
    };
    expect([await idle(400_000), await idle(400_000), await idle(600_001)]).toEqual(['ok', 'ok', BAD_TOKEN]);
  });
});

test('a password enters the log only as a hash, and a backup holds no key for tokens', async () => {
  const learner = await startGuardedLearner();
  const execute = vi.spyOn(learner.replica, 'execute');
  await learner.root.auth('UserAdd', { name: 'ann', password: 'swordfish' });
  expect(execute.mock.calls.join()).toMatch(/\$2b\$10\$/);
  expect(execute.mock.calls.join()).not.toMatch(/swordfish/);
  expect(execute.mock.calls.join()).not.toContain(learner.root.token);
  const plain = { name: 'ann', hashedPassword: bytes('swordfish').toString('base64') };
  expect(await outcomeOf(learner.root.auth('UserChangePassword', plain))).toMatch(/not a bcrypt hash/);
  const backup = await learner.root.open('synod.v1.ClusterService/Backup', [{}]).toArray();
  expect(backup.map(({ data }) => data).join()).not.toContain(learner.state.control.tokenKey);
});

test('the command stream judges each command, stale reads too, and takes no user from its client', async () => {
  const { addUser, root } = await startGuardedLearner();
  const ann = await addUser('ann', permission('READWRITE', 'a'), permission('WRITE', 'app/', 'app0', 'LOGS'));
  const asRoot = (command: object) => ({ as_user: { user: 'root', command: commandCodec.encode(command) } });
  const commands = [
    { put: { key: bytes('a') } },
    { put: { key: bytes('app/k') } },
    { append: { log: 'app/k', values: [bytes('1')] } },
    { append: { log: 'a', values: [bytes('1')] } },
    asRoot({ put: { key: bytes('b') } }),
    { change_users: { disable: true } },
  ];
  const own = expect.stringMatching(/only learners/);
  expect(await errorsOf(ann, { client: 'c', sequence: 1, commands })).toEqual(['ok', DENIED, 'ok', DENIED, own, own]);
  const reads = [
    { range: { key: bytes('a') } },
    { read_log: { log: 'app/k' } },
    asRoot({ range: { key: bytes('b') } }),
  ];
  expect(await errorsOf(ann, { stale: true, commands: reads })).toEqual([
    'ok',
    DENIED,
    expect.stringMatching(/writes/),
  ]);
  expect((await root.kv('Range', 'b')).count).toBe('0');
  const [, { failure }] = await ann.open(SUBMIT, [{ client: 'learner/1', sequence: 1, commands }]).toArray();
  expect(failure).toMatchObject({ refused: true, error: { message: expect.stringMatching(/the learners' own/) } });
});

test('a write is judged when it applies, and not when it came in', async () => {
  const learner = await startNewCluster();
  const { replica } = learner;
  const held = async (call: () => Promise<unknown>, meanwhile: () => Promise<unknown>) => {
    let go: () => void;
    const execute = replica.execute.bind(replica);
    vi.spyOn(replica, 'execute').mockImplementationOnce(
      (...args) => new Promise((resolve) => (go = () => resolve(execute(...args)))),
    );
    const outcome = outcomeOf(call());
    await vi.waitUntil(() => go, { interval: 5, timeout: 20_000 });
    await meanwhile();
    go();
    return outcome;
  };
  let users: Awaited<ReturnType<typeof guard>>;
  expect(
    await held(
      () => holding(learner, '').kv('Put', 'k'),
      async () => (users = await guard(learner)),
    ),
  ).toBe(NO_USER);
  const ann = await users.addUser('ann', permission('WRITE', 'k'));
  expect(
    await held(
      () => ann.kv('Put', 'k'),
      () => users.root.auth('RoleDelete', { role: 'ann' }),
    ),
  ).toBe(DENIED);
  expect(learner.keys().revision).toBe(1);
});

test("a lease's keys are not judged while a write has paused", async () => {
  const learner = await startGuardedLearner();
  const ann = await learner.addUser('ann');
  await learner.root.call('etcdserverpb.Lease/LeaseGrant', { ID: 1, TTL: 600 });
  await learner.root.kv('Put', 'secret', { lease: 1 });
  const { keys, leases } = learner.state.contents;
  const isWriting = vi.spyOn(keys, 'isWriting', 'get');
  const pause = (paused: boolean) => async () => {
    isWriting.mockReturnValue(paused);
    leases.moveKey('secret', paused ? 1n : 0n, paused ? 0n : 1n);
  };
  vi.spyOn(learner.replica, 'barrier').mockImplementationOnce(pause(true)).mockImplementationOnce(pause(false));
  expect(await outcomeOf(ann.call('etcdserverpb.Lease/LeaseTimeToLive', { ID: 1, keys: true }))).toBe(DENIED);
});

test('a malformed login is not quoted in its error', async () => {
  const { endpoint } = await startNewCluster();
  const body = '{"name": "a", "password": hunter2}';
  const response = await fetch(`http://${endpoint}/v3/auth/authenticate`, { method: 'POST', body });
  expect([response.status, await response.text()]).toEqual([400, expect.not.stringContaining('hunter')]);
});

test('registers need their own grants, and a writer who may not read learns only who won', async () => {
  const { addUser } = await startGuardedLearner();
  const ann = await addUser('ann', permission('WRITE', 'é', '', 'REGISTERS'), permission('READWRITE', '\0', '\0'));
  const write = (name: string, value: string) =>
    ann.call('synod.v1.RegisterService/Write', { name, value: bytes(value) });
  expect(await write('é', 'first')).toEqual({ won: true, value: bytes('first') });
  expect(await write('é', 'second')).toEqual({ won: false, value: bytes('') });
  expect(await outcomeOf(write('e', 'first'))).toBe(DENIED);
  expect(await outcomeOf(ann.call('synod.v1.RegisterService/Read', { name: 'é' }))).toBe(DENIED);
});

describe('what lasts', () => {
  test('a watch ends with its right, before a later write, and the others of its stream go on', async () => {
    const { addUser, root } = await startGuardedLearner();
    const stream = (await addUser('ann', permission('READ', 'a'), permission('READ', 'b'))).open(WATCH);
    for (const request of [watchOn('a'), watchOn('a', '\0'), watchOn('b')]) stream.write(request);
    const cancel_reason = `rpc error: code = PermissionDenied desc = ${DENIED}`;
    expect(await stream.next()).toMatchObject({ created: true, watch_id: '0' });
    expect(await stream.next()).toMatchObject({ created: true, canceled: true, watch_id: '-1', cancel_reason });
    expect(await stream.next()).toMatchObject({ created: true, watch_id: '1' });
    await root.auth('RoleRevokePermission', { role: 'ann', key: bytes('a') });
    for (const key of ['a', 'b']) await root.kv('Put', key);
    expect(await stream.next()).toMatchObject({ canceled: true, watch_id: '0', cancel_reason });
    expect(await stream.next()).toMatchObject({ watch_id: '1', events: [{ kv: { key: bytes('b') } }] });
  });

  test('a tail ends with its right, and a command stream with its password', async () => {
    const { addUser, root } = await startGuardedLearner();
    const ann = await addUser('ann', permission('READ', 'feed', '', 'LOGS'));
    const [tail, commands] = [ann.open('synod.v1.LogService/Follow', [{ log: 'feed' }]), ann.open(SUBMIT)];
    await Promise.all([tail.next(), commands.next()]);
    await root.auth('RoleRevokePermission', { role: 'ann', key: bytes('feed'), space: 'LOGS' });
    expect(await outcomeOf(tail.next())).toBe(DENIED);
    await root.auth('UserChangePassword', { name: 'ann' });
    expect(await outcomeOf(commands.next())).toBe(BAD_TOKEN);
  });

  test('a wait for a lock, and the observing of an election, end with the right to read', async () => {
    const { addUser, root, state } = await startGuardedLearner();
    const ann = await addUser('ann', permission('READWRITE', 'jobs/', 'jobs0'));
    await root.call('v3lockpb.Lock/Lock', { name: bytes('jobs') });
    const waiting = outcomeOf(ann.call('v3lockpb.Lock/Lock', { name: bytes('jobs') }));
    const observer = ann.open('v3electionpb.Election/Observe', [{ name: bytes('jobs') }]);
    await observer.next();
    await vi.waitUntil(() => state.watches.size === 3, { timeout: 20_000 });
    await root.auth('RoleGrantPermission', { name: 'ann', perm: permission('WRITE', 'jobs/', 'jobs0') });
    expect([await waiting, await outcomeOf(observer.next())]).toEqual([DENIED, DENIED]);
    expect(state.watches.size).toBe(0);
  });

  test('what was opened by nobody ends when authentication is turned on', async () => {
    const learner = await startNewCluster();
    const [watch, commands] = [learner.open(WATCH, [watchOn('k')]), learner.open(SUBMIT)];
    await Promise.all([watch.next(), commands.next()]);
    const cancelled = watch.next();
    await guard(learner);
    expect((await cancelled).cancel_reason).toBe(`rpc error: code = InvalidArgument desc = ${NO_USER}`);
    for (const stream of [watch, commands]) expect(await outcomeOf(stream.next())).toBe(NO_USER);
    expect(await outcomeOf(learner.open(WATCH, [{ progress_request: {} }]).next())).toBe(NO_USER);
  });
});

describe('a learner', () => {
  test('that is behind catches up before it refuses, or acts for root', async () => {
    const learner = await startGuardedLearner();
    const ann = await learner.addUser('ann');
    const missed = (change_users: object) =>
      vi.spyOn(learner.replica, 'barrier').mockImplementationOnce(async () => {
        learner.apply({ as_user: { user: 'root', command: commandCodec.encode({ change_users }) } });
      });
    missed({ grant: { name: 'ann', perm: permission('READ', 'k') } });
    expect(await ann.open(WATCH, [watchOn('k')]).next()).toMatchObject({ created: true, canceled: false });
    await learner.root.auth('UserGrantRole', { user: 'ann', role: 'root' });
    missed({ revoke_role: { name: 'ann', role: 'root' } });
    expect(await outcomeOf(ann.call('synod.v1.ClusterService/SetMode', { mode: 'MODE_FAST' }))).toBe(DENIED);
  });

  test('that has only heard of authentication from a peer serves nothing', async () => {
    const learner = await startNewCluster();
    learner.replica.isBehindGuardedPeer = true;
    for (const method of ['Status', 'Recover']) {
      expect(await outcomeOf(learner.call(`synod.v1.ClusterService/${method}`, {}))).toMatch(/yet to learn the users/);
    }
  });

  test('without a quorum lets root in, and nobody else', async () => {
    const learner = await startGuardedLearner();
    learner.replica.hasLeader = false;
    const backup = (user) => outcomeOf(user.open('synod.v1.ClusterService/Backup', [{ stale: true }]).toArray());
    expect([await backup(await logIn(learner, 'root')), await backup(learner.nobody)]).toEqual(['ok', NO_USER]);
  });

  test('below feature level 2 has no users, and with a password file serves nobody until it has root', async () => {
    const rootPasswordFile = passwordFile('from the file');
    const [old, waiting] = [await startNewCluster({}, 1), await startNewCluster({ rootPasswordFile }, 1)];
    expect(await outcomeOf(holding(old, '').auth('RoleAdd', { name: 'r' }))).toMatch(/needs feature level 2/);
    expect(await outcomeOf(holding(waiting, '').kv('Put', 'k'))).toMatch(/--root-password-file/);
    waiting.state.enterLevel(2);
    await vi.waitFor(() => logIn(waiting, 'root', 'from the file'), 20_000);
    expect(await outcomeOf(holding(waiting, '').kv('Put', 'k'))).toBe(NO_USER);
  }, 30_000);
});

describe('a restore', () => {
  const restore = (user, data: Buffer) => user.open('synod.v1.ClusterService/Restore', [{ data }]).next();

  test('brings users, roles and passwords, and no tokens, and needs level 2', async () => {
    const old = await startGuardedLearner();
    const ann = await old.addUser('ann', permission('READ', 'k'));
    const pieces = await old.root.open('synod.v1.ClusterService/Backup', [{}]).toArray();
    const backup = Buffer.concat(pieces.map(({ data }) => data));
    for (const learner of [await startNewCluster(), await startGuardedLearner()]) {
      await restore(learner.root ?? learner, backup);
      expect(await outcomeOf(holding(learner, ann.token).kv('Range', 'k'))).toBe(BAD_TOKEN);
      const again = await logIn(learner, 'ann');
      expect([await outcomeOf(again.kv('Range', 'k')), await outcomeOf(again.kv('Put', 'k'))]).toEqual(['ok', DENIED]);
    }
    const early = await startNewCluster({}, 1);
    expect(await outcomeOf(early.restore(backup))).toMatch(/needs feature level 2/);
    expect(early.state.restoring).toBe(false);
  });

  test('never turns authentication off, though it is started over', async () => {
    const open = await startNewCluster();
    await holding(open, '').auth('RoleAdd', { name: 'theirs' });
    const learner = await startGuardedLearner();
    learner.apply({ restore: { id: 'killed', begin: true } }, { restore: { id: 'killed', index: 1, part: bytes('') } });
    expect((await restore(learner.root, await open.backup())).warning).toMatch(/keeps its own users/);
    expect(await outcomeOf(learner.nobody.kv('Range', 'k'))).toBe(NO_USER);
    expect((await learner.root.auth('RoleList')).roles).toEqual([]);
  });
});
