import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { commandCodec } from '../../../../lib/public/commands.js';
import { applySlot, openState } from '../../../../test/support/local-learner.js';
import { until } from '../host.js';
import { LeaseExpiry } from './expiry.js';

// Learners on a clock that the test moves. A proposal waits while the cluster is down, and is applied afterwards even
// if its caller has given up, as in the real one.

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setImmediate', 'performance'] }));
afterEach(() => void vi.useRealTimers());
const pass = (ms: number) => vi.advanceTimersByTimeAsync(ms);

function startCluster({ latencyMs = 5 } = {}) {
  const state = openState();
  const replica = { hasLeader: true, caughtUp: true };
  let held: (() => void)[] | undefined;
  let proposals = 0;
  let mostAtOnce = 0;
  let open: { commands: object[]; applied: Promise<Buffer> } | undefined;
  /** Proposals of the same moment share a slot. */
  const propose = (command: object, timeoutMs: number) => {
    proposals++;
    if (open === undefined) {
      const commands: object[] = [];
      let timeout: NodeJS.Timeout;
      const applied = new Promise<Buffer>((resolve, reject) => {
        const apply = () => (held ? held.push(apply) : resolve(applySlot(state, ...commands) && Buffer.alloc(0)));
        setTimeout(apply, latencyMs);
        timeout = setTimeout(() => reject(new Error('timed out')), timeoutMs);
      }).finally(() => clearTimeout(timeout));
      open = { commands, applied };
      queueMicrotask(() => (open = undefined));
    }
    mostAtOnce = Math.max(mostAtOnce, open.commands.push(command));
    return open.applied;
  };
  return {
    proposals: () => proposals,
    mostAtOnce: () => mostAtOnce,
    startLearner() {
      let stopped = false;
      const view = Object.assign(Object.create(state), { host: until(() => stopped, state.host) });
      const log = Object.assign(Object.create(replica), {
        propose: (command, timeoutMs, done) => propose(commandCodec.decode(command), timeoutMs).then(done, done),
      });
      return { expiry: new LeaseExpiry(view, log), stop: () => (stopped = true) };
    },
    grant: (ID: number, TTL: number) => applySlot(state, { lease_grant: { ID, TTL } }),
    renew: (ID: number) => applySlot(state, { lease_renew: { ID } }),
    has: (id: number) => state.contents.leases.get(BigInt(id)) !== undefined,
    count: () => state.contents.leases.size,
    /** `noticed`: the learners see that there is no leader. */
    async outage(ms: number, noticed = true) {
      held = [];
      replica.hasLeader = !noticed;
      await pass(ms);
      const waiting = held;
      held = undefined;
      replica.hasLeader = true;
      for (const apply of waiting) apply();
    },
  };
}

async function settled(options = {}) {
  const cluster = startCluster(options);
  const learners = [cluster.startLearner(), cluster.startLearner()];
  await pass(200);
  return { ...cluster, learners };
}

it('ends a lease soon after its time and not before, and proposes nothing until then', async () => {
  const { grant, renew, has, proposals } = await settled();
  grant(1, 5);
  for (let count = 0; count < 10; count++) {
    await pass(4900);
    renew(1);
  }
  expect(proposals()).toBe(0);
  await pass(5000);
  expect(has(1)).toBe(true);
  await pass(700);
  expect(has(1)).toBe(false);
});

it.each([true, false])('keeps to two seconds whenever an election falls (noticed: %s)', async (noticed) => {
  const { grant, has, outage } = await settled();
  for (let atMs = 1000; atMs <= 3500; atMs += 100) {
    grant(atMs, 3);
    await pass(atMs);
    await outage(900, noticed);
    await pass(5000 - 900 - atMs);
    expect(has(atMs), `an election at ${atMs} ms`).toBe(false);
  }
});

it('is not put off by one election after another', async () => {
  const { grant, has, outage } = await settled();
  grant(1, 10);
  for (let count = 0; count < 8; count++) {
    expect(has(1)).toBe(true);
    await outage(700);
    await pass(700);
  }
  expect(has(1)).toBe(false);
});

it.each([true, false])('gives holders their whole time again after a long outage (noticed: %s)', async (noticed) => {
  const { grant, renew, has, outage } = await settled();
  grant(1, 5);
  grant(2, 5);
  await pass(4000);
  await outage(20_000, noticed);
  await pass(4900);
  renew(1);
  expect([has(1), has(2)]).toEqual([true, true]);
  await pass(1100);
  expect([has(1), has(2)]).toEqual([true, false]);
});

it.each([true, false])('ends an abandoned lease between outages that never stop (noticed: %s)', async (noticed) => {
  const { grant, renew, has, outage } = await settled();
  grant(1, 3);
  grant(2, 3);
  for (let count = 0; count < 10; count++) {
    await pass(300);
    renew(2);
    await pass(1000);
    renew(2);
    await pass(200);
    if (count === 2) expect(has(1)).toBe(false);
    await outage(2000, noticed);
  }
  expect(has(2)).toBe(true);
});

it.each([1500, 4000])('ends one while each write takes %s ms', async (latencyMs) => {
  const { grant, has } = await settled({ latencyMs });
  await pass(3 * latencyMs);
  grant(1, 3);
  await pass(3000);
  expect(has(1)).toBe(true);
  await pass(3500 + 4 * latencyMs);
  expect(has(1)).toBe(false);
});

it('ends one though every tick comes late', async () => {
  const { grant, renew, has } = await settled();
  grant(1, 3);
  grant(2, 3);
  const now = performance.now.bind(performance);
  let frozenMs = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + frozenMs);
  for (let count = 0; count < 10; count++) {
    frozenMs += 1500;
    await pass(100);
    renew(2);
  }
  expect([has(1), has(2)]).toEqual([false, true]);
  clock.mockRestore();
});

it('gives the whole time for a long outage that follows a short one', async () => {
  const { grant, has, outage } = await settled();
  grant(1, 10);
  await pass(9000);
  await outage(1500);
  await pass(300);
  await outage(20_000);
  await pass(9900);
  expect(has(1)).toBe(true);
});

it('takes a freeze of its own process for an outage', async () => {
  const { grant, has } = await settled();
  grant(1, 5);
  await pass(1000);
  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + 60_000);
  await pass(4900);
  expect(has(1)).toBe(true);
  await pass(1100);
  expect(has(1)).toBe(false);
  clock.mockRestore();
});

it('learns the time that is left from the others, so restarting them all in turn prolongs nothing', async () => {
  const { grant, has, learners, startLearner } = await settled();
  grant(1, 60);
  for (let count = 0; count < 5; count++) {
    await pass(9000);
    learners.shift().stop();
    learners.push(startLearner());
    await pass(1000);
  }
  for (const { expiry } of learners) expect(expiry.remainingMs(1n)).toBeCloseTo(10_000, -3);
  await pass(10_000);
  expect(has(1)).toBe(true);
  await pass(1000);
  expect(has(1)).toBe(false);
});

it('starts every lease afresh when no learner remembers', async () => {
  const { grant, has, learners, startLearner } = await settled();
  grant(1, 10);
  await pass(9000);
  for (const learner of learners) learner.stop();
  startLearner();
  startLearner();
  await pass(10_000);
  expect(has(1)).toBe(true);
  await pass(1000);
  expect(has(1)).toBe(false);
});

it('ends 10,000 leases that fall due together in time, also on slow links', async () => {
  const { grant, count, mostAtOnce } = await settled({ latencyMs: 200 });
  for (let id = 1; id <= 10_000; id++) grant(id, 2);
  await pass(2000);
  expect(count()).toBe(10_000);
  await pass(2000);
  expect(count()).toBe(0);
  expect(mostAtOnce()).toBeLessThanOrEqual(1024);
});

it('has no timer while there is no lease, and does not take that rest for an outage', async () => {
  const { grant, has, proposals } = await settled();
  const otherTimers = vi.getTimerCount();
  for (const id of [1, 2]) {
    await pass(60_000);
    const before = proposals();
    grant(id, 2);
    await pass(1900);
    expect([has(id), proposals(), vi.getTimerCount()]).toEqual([true, before, otherTimers + 2]);
    await pass(800);
    expect(has(id)).toBe(false);
    await pass(3000);
    expect(vi.getTimerCount()).toBe(otherTimers);
  }
});
