// Rollouts of all three roles at once, with the real `RolloutGate` in every process, and links that come at random times.
import { describe, expect, test } from 'vitest';
import { Random } from '../../../tools/history/random.js';
import { RolloutGate } from './rollout-gate.js';

const STEP_MS = 125;
const LONGEST_ROLLOUT_MS = 120_000;
const SEEDS = Array.from({ length: 20 }, (_, index) => index + 1);

/** Whether a pod of the new or the old kind can dial another. */
const CHANGES = {
  'new and old pods cannot talk': (from, to) => from.isNew === to.isNew,
  'new pods cannot be dialled': (_, to) => !to.isNew,
  'new pods cannot dial': (from) => !from.isNew,
  'new pods have no links': (from, to) => !from.isNew && !to.isNew,
};

class Pods {
  nowMs = 0;
  readonly running = new Map();

  constructor(
    readonly random,
    private readonly peers,
    private readonly mayDial,
  ) {}

  start(peer, isNew) {
    const { random, peers } = this;
    const slowestMs = isNew ? random.pick([500, 3000, 10_000]) : 500;
    const self = { ...peer, isNew, isReady: false, linkAtMs: new Map() };
    for (const { name } of peers) self.linkAtMs.set(name, this.nowMs + random.between(0, slowestMs));
    const dialled = peers.filter(({ name }) => peer.role !== 'acceptor' && name !== peer.name);
    self.routes = dialled.filter(({ role }) => peer.role === 'learner' || role !== 'learner');
    self.gate = new RolloutGate({
      self: peer,
      now: () => this.nowMs,
      dialled: () => self.routes.map((to) => ({ ...to, isUp: this.reaches(self, this.running.get(to.name)) })),
      callers: () => [...this.running.values()].filter((from) => this.reaches(from, self)),
      isWorking: () => this.works(self),
      hasSpareVoter: () => this.spareVoters(self) > 0,
    });
    this.running.set(peer.name, self);
  }

  step() {
    this.nowMs += STEP_MS;
    const pods = [...this.running.values()];
    const sent = pods.flatMap((from) => from.gate.take().map((outgoing) => ({ from, ...outgoing })));
    for (const { from, to, message } of sent) this.running.get(to)?.gate.receive(from, message);
    for (const pod of pods) {
      pod.gate.tick();
      pod.isReady = this.works(pod) && pod.gate.check() === '';
    }
  }

  get takesWrites() {
    return [...this.running.values()].some((pod) => pod.role === 'learner' && this.works(pod));
  }

  private works(pod) {
    if (pod.role === 'acceptor') return true;
    const canLead = (other) => other.role === 'proposer' && this.reaches(pod, other) && this.works(other);
    return this.spareVoters(pod) >= 0 && (pod.role === 'proposer' || [...this.running.values()].some(canLead));
  }

  private spareVoters(pod) {
    const acceptors = this.peers.filter(({ role }) => role === 'acceptor');
    const reached = acceptors.filter(({ name }) => this.reaches(pod, this.running.get(name)));
    return reached.length - Math.floor(acceptors.length / 2) - 1;
  }

  private reaches(from, to) {
    if (!to || !from.routes.some(({ name }) => name === to.name) || !this.mayDial(from, to)) return false;
    return this.nowMs >= Math.max(from.linkAtMs.get(to.name), to.linkAtMs.get(from.name));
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

describe.each([
  { acceptor: 3, proposer: 2, learner: 2 },
  { acceptor: 5, proposer: 3, learner: 3 },
])('a rollout of %j', (counts) => {
  const sets = Object.entries(counts).map(([role, length]) =>
    Array.from({ length }, (_, index) => ({ name: `${role}-${index}`, role })),
  );

  /** Runs until it has ended or its time is up, and gives the time in which no learner could write. */
  function run(seed, mayDial) {
    const pods = new Pods(new Random(seed), sets.flat(), mayDial);
    for (const peer of sets.flat()) pods.start(peer, false);
    while (pods.nowMs < 2000) pods.step();
    expect([...pods.running.values()].filter(({ isReady }) => !isReady)).toEqual([]);
    let [rolling, outageMs] = [sets.map((set) => roll(pods, set)), 0];
    while (rolling.length > 0 && pods.nowMs < LONGEST_ROLLOUT_MS) {
      rolling = rolling.filter((controller) => !controller.next().done);
      pods.step();
      if (!pods.takesWrites) outageMs += STEP_MS;
    }
    return { seed, outageMs, hasEnded: rolling.length === 0 };
  }

  test('ends, and some learner can write all through it', () => {
    expect(SEEDS.map((seed) => run(seed, () => true))).toEqual(
      SEEDS.map((seed) => ({ seed, outageMs: 0, hasEnded: true })),
    );
  });

  test.each(Object.keys(CHANGES))('stops while the cluster works, if %s', (change) => {
    for (const seed of SEEDS.slice(0, 5))
      expect(run(seed, CHANGES[change])).toEqual({ seed, outageMs: 0, hasEnded: false });
  });
});
