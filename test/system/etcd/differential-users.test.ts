import { expect, it } from 'vitest';
import { Random } from '../../../tools/history/random.js';
import { connect } from '../../support/local-learner.js';
import { holding } from '../../support/users.js';
import { comparable, outcome, type Side, seedsOr, startBoth } from './both.js';
import { type Call, RandomCalls } from './random-calls.js';
import { passwordOf, RandomUsers, USERS } from './random-users.js';

// The differential test with authentication on: random users and grants, and random requests by each user.

const SEEDS = seedsOr(1, 2, 8, 9);
const CALLS = 1600;
/** Synod judges a caller who is no user before it looks at the request. */
const STRANGERS = ['etcdserver: user name is empty', 'etcdserver: invalid auth token'];

/** Both sort a role's permissions by key. etcd's sort is not stable, so those of one key may come in any order. */
function withTiesInOrder(reply) {
  if (!reply.perm) return reply;
  return {
    ...reply,
    keys: reply.perm.map(({ key }) => key),
    perm: reply.perm.map((each) => JSON.stringify(each)).sort(),
  };
}

/** The answer to a watch's creation. */
async function watchOutcome(side: Side, create_request: object) {
  const stream = side.open('etcdserverpb.Watch/Watch');
  stream.write({ create_request });
  const { created, canceled, cancel_reason } = await stream.next();
  stream.cancel();
  return { created, canceled, details: cancel_reason || undefined };
}

it.each(SEEDS)('allows and refuses what etcd does, with seed %i', { timeout: 300_000 }, async (seed) => {
  const addresses = await startBoth({ acceptors: 1, proposers: 1, learners: 2 }, ['--bcrypt-cost=4']);
  const [etcd, learners] = [connect(addresses.etcd), addresses.learners.map(connect)];
  const random = new Random(seed);
  // The two differ in who may ask for a range that can hold no key.
  const [calls, users] = [new RandomCalls(random, false), new RandomUsers(random)];
  /** Each user's latest token on each side. It is kept when it has ended, until the user logs in again. */
  const tokens = new Map([['nobody', ['', '']]]);
  const reached = new Map<string, number>();

  const sidesOf = (user: string) =>
    [etcd, random.pick(learners)].map((side, index) => holding(side, tokens.get(user)?.[index] ?? ''));
  const compare = (user: string, [method, request]: Call, [expected, actual]) => {
    const isInvalidToo =
      [3, 12].includes(expected.code) && STRANGERS.includes(actual.details) && !method.startsWith('Auth/');
    const what = `${user}: ${method} ${JSON.stringify(comparable(request)).slice(0, 4000)}`;
    // etcd asks for credentials key by key, and so not at all in a transaction that names none.
    const isOpenInEtcd = method === 'KV/Txn' && !tokens.get(user)?.[0] && !JSON.stringify(request).includes('"key"');
    if (isOpenInEtcd) expect(actual.details, what).toBe(STRANGERS[0]);
    else if (!isInvalidToo) expect(withTiesInOrder(actual), what).toEqual(withTiesInOrder(expected));
    calls.revision = Number(expected.header ?? calls.revision);
    const kind = expected.details ?? `${method}${user === 'root' ? '' : ' by a user'}`;
    reached.set(kind, (reached.get(kind) ?? 0) + 1);
    return actual;
  };
  const both = async (user: string, call: Call) =>
    compare(user, call, await Promise.all(sidesOf(user).map((side) => outcome(side, call))));
  const logIn = async (name: string, password = passwordOf(name)) => {
    const call: Call = ['Auth/Authenticate', { name, password }];
    const replies = await Promise.all(sidesOf('nobody').map((side) => outcome(side, call)));
    compare(
      name,
      call,
      replies.map(({ token, ...rest }) => rest),
    );
    if (replies[0].token)
      tokens.set(
        name,
        replies.map(({ token }) => token),
      );
  };
  // If another range starts at the same key, etcd may keep the old grant beside the new. Revoking takes both away.
  const grantAnewIfDoubled = async ({ name: role, perm }) => {
    const held = await outcome(holding(etcd, tokens.get('root')[0]), ['Auth/RoleGet', { role }]);
    const ranges = held.perm.map(({ key, range_end }) => JSON.stringify([key, range_end]));
    if (new Set(ranges).size === ranges.length) return;
    await both('root', ['Auth/RoleRevokePermission', { role, key: perm.key, range_end: perm.range_end }]);
    await both('root', ['Auth/RoleGrantPermission', { name: role, perm }]);
  };

  const enable: Call = ['Auth/AuthEnable', {}];
  await both('nobody', enable);
  for (const name of ['root', 'ann', 'bob'])
    await both('nobody', ['Auth/UserAdd', { name, password: passwordOf(name) }]);
  await both('nobody', enable);
  await both('nobody', ['Auth/UserGrantRole', { user: 'root', role: 'root' }]);
  await both('nobody', enable);
  for (const name of ['root', 'ann', 'bob']) await logIn(name);
  // Only a few logins fail, since Synod slows those that keep failing.
  await logIn('ann', 'wrong');
  await logIn('eve');
  await both('root', ['Auth/UserAdd', { name: 'eve', options: { no_password: true } }]);
  await logIn('eve');

  for (let count = 0; count < CALLS; count++) {
    const user = random.chance(0.1) ? random.pick(['root', 'nobody']) : random.pick(USERS.slice(0, 2));
    let reply: { details?: string } | undefined;
    if (count < 60 || random.chance(0.15)) {
      const asker = random.chance(0.85) ? 'root' : user;
      const call = users.call();
      const { details } = await both(asker, call);
      if (call[0] === 'Auth/RoleGrantPermission' && !details) await grantAnewIfDoubled(call[1]);
      if (call[0] === 'Auth/UserChangePassword') await logIn('root');
    } else if (random.chance(0.06)) {
      const { key, range_end } = calls.watch();
      const request = { key, range_end };
      const outcomes = await Promise.all(sidesOf(user).map((side) => watchOutcome(side, request)));
      reply = compare(user, ['Watch', request], outcomes);
    } else {
      const call = random.chance(0.05) ? calls.rangeStream() : calls.unary();
      if (call[0] !== 'Auth/Authenticate') reply = await both(user, call);
    }
    if (!STRANGERS.includes(reply?.details) || user === 'nobody' || random.chance(0.5)) continue;
    await both('root', ['Auth/UserAdd', { name: user, password: passwordOf(user) }]);
    await logIn(user);
  }
  await both('root', ['Auth/AuthDisable', {}]);
  await both('nobody', ['KV/Range', { key: Buffer.of(0), range_end: Buffer.of(0) }]);

  for (const kind of ['KV/Put by a user', 'KV/Range by a user', 'KV/Txn by a user', 'etcdserver: permission denied']) {
    expect(reached.get(kind), kind).toBeGreaterThan(10);
  }
  expect([...reached.keys()]).toEqual(expect.arrayContaining([...STRANGERS, 'Watch by a user']));
});
