// Rollouts of all three roles at once, with the real `Arrival` in every process, and names that go stale at random.
import { expect, test } from 'vitest';
import { Random } from '../../../tools/history/random.js';
import { Arrival } from './arrival.js';

const STEP_MS = 125;
const DNS_CACHE_MS = 30_000;
const SEEDS = Array.from({ length: Number(process.env.ROLLOUT_SEEDS ?? 20) }, (_, index) => index + 1);

class Pods {
  nowMs = 0;
  readonly running = new Map();
  private readonly freshShare;

  constructor(
    readonly random,
    private readonly peers,
  ) {
    this.freshShare = random.pick([0.1, 0.3, 0.6]);
  }

  start(peer, isNameStale) {
    const { random, peers } = this;
    const self = { ...peer, isReady: false, dialsAtMs: new Map(), foundAtMs: new Map() };
    for (const { name } of peers) {
      const isFresh = !isNameStale || random.chance(this.freshShare);
      self.dialsAtMs.set(name, this.nowMs + random.between(0, 1500));
      self.foundAtMs.set(name, this.nowMs + (isFresh ? 0 : random.between(0.5, 1) * DNS_CACHE_MS));
    }
    const dialled = peers.filter(({ name }) => peer.role !== 'acceptor' && name !== peer.name);
    self.routes = dialled.filter(({ role }) => peer.role === 'learner' || role !== 'learner');
    self.arrival = new Arrival({
      self: peer,
      now: () => this.nowMs,
      usesNames: () => true,
      dialled: () => self.routes.map((to) => ({ ...to, isUp: this.reaches(self, this.running.get(to.name)) })),
      callers: () => [...this.running.values()].filter((from) => this.reaches(from, self)),
      hasSpareVoter: () => true,
    });
    this.running.set(peer.name, self);
  }

  step() {
    this.nowMs += STEP_MS;
    const pods = [...this.running.values()];
    const sent = pods.flatMap((from) => from.arrival.take().map((outgoing) => ({ from, ...outgoing })));
    for (const { from, to, message } of sent) this.running.get(to)?.arrival.receive(from, message);
    for (const pod of pods) {
      pod.arrival.tick();
      if (pod.isReady || (pod.role === 'learner' && !this.hasQuorum(pod))) continue;
      pod.isReady = pod.arrival.obstacle(false) + pod.arrival.obstacle(true) === '';
    }
  }

  /** Ready pods that need a link, and have none. Learners can do without each other. */
  get missingLinks() {
    const ready = [...this.running.values()].filter(({ isReady }) => isReady);
    const needs = (from, to) => from !== to && from.role !== 'acceptor' && to.role !== 'learner';
    return ready.flatMap((from) =>
      ready.filter((to) => needs(from, to) && !this.reaches(from, to)).map((to) => `${from.name} to ${to.name}`),
    );
  }

  private hasQuorum(pod) {
    const acceptors = this.peers.filter(({ role }) => role === 'acceptor');
    return 2 * acceptors.filter(({ name }) => this.reaches(pod, this.running.get(name))).length > acceptors.length;
  }

  private reaches(from, to) {
    if (!to || !from.routes.some(({ name }) => name === to.name)) return false;
    return this.nowMs >= Math.max(from.dialsAtMs.get(to.name), to.foundAtMs.get(from.name));
  }
}

/** Like a StatefulSet's controller. Each `yield` waits a step. */
function* roll(pods, set) {
  function* wait(mostMs) {
    for (const endMs = pods.nowMs + pods.random.between(0, mostMs); pods.nowMs < endMs; ) yield;
  }
  for (const peer of set.toReversed()) {
    yield* wait(2000);
    pods.running.delete(peer.name);
    yield* wait(6000);
    pods.start(peer, true);
    while (!pods.running.get(peer.name).isReady) yield;
  }
}

test.each([
  { acceptor: 3, proposer: 2, learner: 2 },
  { acceptor: 5, proposer: 3, learner: 3 },
])('of %j, the ready pods are linked with each other all through a rollout', (counts) => {
  const sets = Object.entries(counts).map(([role, length]) =>
    Array.from({ length }, (_, index) => ({ name: `${role}-${index}`, role })),
  );
  for (const seed of SEEDS) {
    const pods = new Pods(new Random(seed), sets.flat());
    for (const peer of sets.flat()) pods.start(peer, false);
    while (pods.nowMs < 4000) pods.step();
    const unready = [...pods.running.values()].filter(({ isReady }) => !isReady).map(({ name }) => name);
    expect(unready, `the first start, with seed ${seed}`).toEqual([]);

    let rolling = sets.map((set) => roll(pods, set));
    while (rolling.length > 0 && pods.missingLinks.length === 0 && pods.nowMs < 300_000) {
      rolling = rolling.filter((controller) => !controller.next().done);
      pods.step();
    }
    expect([pods.missingLinks, rolling.length], `seed ${seed}, at ${pods.nowMs} ms`).toEqual([[], 0]);
  }
});
