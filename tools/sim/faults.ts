import { isMember, memberNames } from '../../lib/paxos/membership.js';
import { workingQuorum } from '../../lib/paxos/quorums.js';
import { type Membership, MODES } from '../../lib/paxos/types.js';
import type { Change } from '../../services/learner/core/change-request.js';
import { call } from './calls.js';
import type { World } from './world.js';

export const FAULTS = [
  'crash',
  'crash-leader',
  'power-cut',
  'pause',
  'pause-leader',
  'cut',
  'cut-leader',
  'split',
  'weather',
  'mode',
  'full-disk',
  'wipe-acceptor',
  'wipe-learner',
  'membership',
] as const;
export type Fault = (typeof FAULTS)[number];

/** Injects faults at random until it is stopped. Each undoes itself after a while. */
export class Nemesis {
  private running = true;
  /** The last epoch in which a change was asked for. Its stop entry may be chosen at any later time. */
  private changeAskedInEpoch = 0;
  private changesAsked = 0;

  constructor(
    private readonly world: World,
    private readonly faults: readonly Fault[],
    private readonly intervalMs: number,
    private readonly onFault: (fault: Fault, detail: string) => void,
  ) {}

  start(): void {
    const { clock, random } = this.world;
    const next = (): void => {
      this.inject();
      if (this.running) clock.after(random.between(0, 2 * this.intervalMs), next);
    };
    next();
    // The hard cases are faults in the middle of a takeover or a change, which random times seldom hit.
    this.world.listeners.push((_, { kind }) => {
      const delicate = kind === 'elected' || kind === 'changing-epoch' || kind === 'fast-round';
      if (random.chance(delicate ? 0.4 : kind === 'collision' ? 0.03 : 0))
        clock.after(random.between(0, 20), () => this.inject());
    });
  }

  heal(): void {
    this.running = false;
    this.world.network.heal();
    for (const { name } of this.world.learners) this.world.machine(name).isFull = false;
    this.world.startAll();
  }

  private inject(): void {
    if (!this.running) return;
    const fault = this.world.random.pick(this.faults);
    const detail = this.apply(fault);
    if (detail !== undefined) this.onFault(fault, detail);
  }

  /** Returns what it hit, or undefined if the fault does not fit the moment. */
  private apply(fault: Fault): string | undefined {
    const { world } = this;
    const { random } = world;
    const names = [...world.processes.keys()];
    const victim = fault.endsWith('-leader') ? world.leader?.name : random.pick(names);
    if (victim === undefined) return undefined;
    switch (fault) {
      case 'crash':
      case 'crash-leader':
        return this.crash([victim], random.chance(0.7));
      case 'power-cut':
        return this.crash(random.chance(0.5) ? names : names.filter(() => random.chance(0.6)), false);
      case 'pause':
      case 'pause-leader':
        world.process(victim).pause();
        this.later(() => world.process(victim).resume());
        return victim;
      case 'cut':
      case 'cut-leader':
        return this.cut(
          [victim],
          names.filter(() => random.chance(0.6)),
        );
      case 'split': {
        const side = names.filter(() => random.chance(0.5));
        return this.cut(
          side,
          names.filter((name) => !side.includes(name)),
        );
      }
      case 'weather':
        world.network.weather = {
          loss: random.pick([0, 0.02, 0.1, 0.3]),
          duplication: random.pick([0, 0.05, 0.3]),
          jitterMs: random.pick([0, 2, 10, 40]),
          stragglers: random.pick([0, 0.01, 0.1]),
        };
        return JSON.stringify(world.network.weather);
      case 'mode': {
        const mode = random.pick(MODES);
        call<Buffer>(
          world,
          random.pick(world.learners),
          1000,
          (core, waiter) => core.execute(mode, waiter),
          () => {},
        );
        return mode;
      }
      case 'full-disk': {
        const { name } = random.pick(world.learners);
        const machine = world.machine(name);
        machine.isFull = true;
        this.later(() => Object.assign(machine, { isFull: false }));
        return name;
      }
      case 'wipe-acceptor':
        return world.membership && this.wipeAcceptor(world.membership);
      case 'wipe-learner':
        return this.wipeLearner();
      case 'membership':
        return world.membership && this.changeMembership(world.membership);
    }
  }

  private crash(names: string[], noticed: boolean): string {
    for (const name of names) {
      this.world.crash(name, noticed);
      this.later(() => this.world.process(name).start());
    }
    return names.join(' ');
  }

  /** In one direction, the other, or both. */
  private cut(some: string[], others: string[]): string {
    const { network, random } = this.world;
    const direction = random.pick(['->', '<-', '<->', '<->']);
    const cuts: [string, string][] = [];
    for (const a of some) {
      for (const b of others) {
        if (direction !== '<-') cuts.push([a, b]);
        if (direction !== '->') cuts.push([b, a]);
      }
    }
    for (const [from, to] of cuts) network.cut(from, to);
    this.later(() => {
      for (const [from, to] of cuts) network.mend(from, to);
    });
    return `${some.join(' ')} ${direction} ${others.join(' ')}`;
  }

  /** No protocol survives the loss of a quorum's disks, so a wipe waits until it leaves one in every epoch that matters. */
  private wipeAcceptor(membership: Membership): string | undefined {
    const { world } = this;
    const intact = this.intactMembers(membership);
    const entered = intact.every((name) => world.disk(name).state().membership?.epoch === membership.epoch);
    const learned = world.learners.some(({ name }) => world.machine(name).storedSlot >= membership.firstSlot);
    if (!entered || !learned || this.changeAskedInEpoch >= membership.epoch) return undefined;
    if (intact.length <= workingQuorum(membership.quorums)) return undefined;
    const victim = world.random.pick(intact);
    // Nobody here updates --acceptors, and a proposer that finds only blank disks in that list founds a cluster.
    const listed = world.acceptors.slice(0, world.options.acceptors);
    const leadsBack = listed.some(({ name }) => name !== victim && world.disk(name).state().membership);
    return leadsBack ? this.wipe(victim) : undefined;
  }

  private wipeLearner(): string | undefined {
    const { world } = this;
    const { name } = world.random.pick(world.learners);
    const slot = Math.max(1, world.machine(name).storedSlot);
    const hasCopy = world.learners.some((other) => other.name !== name && world.machine(other.name).storedSlot >= slot);
    return hasCopy ? this.wipe(name) : undefined;
  }

  private wipe(name: string): string {
    this.world.wipe(name);
    this.later(() => this.world.process(name).start());
    return name;
  }

  private changeMembership(membership: Membership): string | undefined {
    const { world } = this;
    const { random } = world;
    const members = memberNames(membership);
    if (this.intactMembers(membership).length < members.length) return undefined;
    const outsiders = world.acceptors.map(({ name }) => name).filter((name) => !members.includes(name));
    const add = outsiders.length > 0 && random.chance(0.6) ? random.pick(outsiders) : '';
    const remove = random.chance(0.5) ? random.pick(members) : '';
    const change: Change = { add, remove, address: `${add}:1`, quorums: { phase1: 0, classic: 0, fast: 0 } };
    const learner = random.pick(world.learners);
    // The request outlives an epoch that ends for another reason, so the next few are not safe to wipe in either.
    this.changeAskedInEpoch = Number.POSITIVE_INFINITY;
    const asked = ++this.changesAsked;
    call<void>(
      world,
      learner,
      1500,
      (core, waiter) => core.changeMembership(change, waiter),
      () => {
        if (asked === this.changesAsked && !learner.isPaused) this.changeAskedInEpoch = world.membership?.epoch ?? 0;
      },
    );
    return `add ${add || 'none'}, remove ${remove || 'none'}`;
  }

  private intactMembers(membership: Membership): string[] {
    return memberNames(membership).filter((name) => isMember(membership, name, this.world.disk(name).state().diskId));
  }

  private later(undo: () => void): void {
    const { clock, random } = this.world;
    clock.after(random.between(0, random.pick([50, 400, 1200, 2500])), undo);
  }
}
