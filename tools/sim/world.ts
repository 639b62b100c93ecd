import type { Membership } from '../../lib/paxos/types.js';
import type { Core, Host, Outgoing } from '../../lib/peer/core.js';
import type { Role } from '../../lib/peer/messages.js';
import type { AcceptorCore } from '../../services/acceptor/core/acceptor.js';
import type { LearnerEvent } from '../../services/learner/core/context.js';
import type { LearnerCore } from '../../services/learner/core/learner.js';
import type { ProposerCore } from '../../services/proposer/core/proposer.js';
import { Random } from '../history/random.js';
import { Agreement } from './agreement.js';
import { Clock } from './clock.js';
import { CONDUCT } from './conduct.js';
import { SimDatabase } from './database/sim-database.js';
import { flagsFor, type Launch, launchAcceptor, launchLearner, launchProposer } from './launch.js';
import { Ledger } from './list.js';
import { MemoryDisk } from './memory-disk.js';
import { Network } from './network.js';
import type { Flags, SimEvent, WorldOptions } from './options.js';
import { SimProcess, type Surroundings } from './process.js';

export type { SimEvent, WorldOptions };

/** Between two slices of a long slot, much may happen. */
const SLICE_GAP_MS = 4;

/** A whole cluster of production cores, with the names a0.., p0.. and l0.., on a simulated clock, network and disks. */
export class World {
  readonly clock = new Clock();
  readonly random: Random;
  readonly network: Network;
  readonly agreement = new Agreement();
  readonly processes = new Map<string, SimProcess>();
  readonly acceptors: SimProcess<AcceptorCore>[];
  readonly proposers: SimProcess<ProposerCore>[];
  readonly learners: SimProcess<LearnerCore>[];
  readonly listeners: ((process: string, event: SimEvent) => void)[] = [];
  /** They see each message before the network does. */
  readonly sendListeners = new Set<(sender: string, message: Outgoing) => void>();
  /** They see each process once it has made its core. */
  readonly onStart: ((process: SimProcess) => void)[] = [];
  readonly ledger = new Ledger();
  private readonly epochs = new Map<string, number>();
  private readonly flagsByName = new Map<string, Flags>();
  private readonly disks = new Map<string, MemoryDisk>();
  private readonly machines = new Map<string, SimDatabase>();
  private readonly rolledBack = new Map<MemoryDisk, string>();
  private disksMade = 0;

  constructor(readonly options: WorldOptions) {
    this.random = new Random(options.seed);
    this.network = new Network(
      this.clock,
      this.random,
      this.processes,
      options.zoneDelayMs ?? 0,
      options.encodes ?? false,
    );
    this.acceptors = this.create('acceptor', options.acceptors + (options.spares ?? 0), (name, launch) =>
      launchAcceptor(Object.assign(this.disk(name), { referee: CONDUCT }), launch),
    );
    this.proposers = this.create('proposer', options.proposers, launchProposer);
    this.learners = this.create('learner', options.learners, (name, launch) =>
      launchLearner(name, this.machine(name).start(), launch),
    );
  }

  /** The newest that any acceptor or learner has entered. */
  get membership(): Membership | undefined {
    return this.agreement.memberships.get(Math.max(0, ...this.agreement.memberships.keys()));
  }

  get leader(): SimProcess<ProposerCore> | undefined {
    return this.proposers.find(({ core, isPaused }) => core?.isLeader && !isPaused);
  }

  get isHealthy(): boolean {
    return this.learners.every(({ core }) => core?.status().healthy);
  }

  process(name: string): SimProcess {
    const found = this.processes.get(name);
    if (!found) throw new Error(`no process is named ${name}`);
    return found;
  }

  flags(name: string): Flags {
    const flags = this.flagsByName.get(name) ?? flagsFor(name, this.options);
    this.flagsByName.set(name, flags);
    return flags;
  }

  disk(name: string): MemoryDisk {
    const disk = this.disks.get(name) ?? new MemoryDisk(name, `disk${this.disksMade++}`);
    this.disks.set(name, disk);
    return disk;
  }

  /** A copy that was put back is not the disk that it was. */
  hasDisk(name: string, diskId: string): boolean {
    return this.disk(name).syncedState.diskId === diskId && !this.wasPutBack(name);
  }

  /** Whether the acceptor's disk is a copy that has yet to store a new id. */
  wasPutBack(name: string): boolean {
    const disk = this.disk(name);
    return this.rolledBack.get(disk) === disk.syncedState.diskId;
  }

  /** It is -1 while the learner's disk is blank. */
  storedSlot(learner: string): number {
    const { storedSlot, database } = this.machine(learner);
    return storedSlot === 0 && database.stored().records.size === 0 ? -1 : storedSlot;
  }

  /** The last that this process has entered. */
  epochOf(name: string): number {
    return this.epochs.get(name) ?? 0;
  }

  machine(name: string): SimDatabase {
    const known = this.machines.get(name);
    if (known) return known;
    const process = this.process(name);
    const host = { now: () => process.now(), random: () => this.random.fraction(), after: process.after.bind(process) };
    const machine = new SimDatabase(name, { ...host, sliceUnits: this.options.sliceUnits }, this.options.database);
    this.machines.set(name, machine);
    return machine;
  }

  startAll(): void {
    for (const process of this.processes.values()) {
      process.resume();
      process.start();
    }
  }

  /** Loses everything that is not synced. Unless it is `noticed`, the peers' streams just fall silent. */
  crash(name: string, noticed = true): void {
    const process = this.process(name);
    process.halt();
    this.network.hangUp(process, noticed);
    this.disks.get(name)?.crash();
    this.machines.get(name)?.crash();
    const isBlank = process.role === 'acceptor' && !this.disks.get(name)?.syncedState.membership;
    if (process.role === 'proposer' || isBlank) this.agreement.onAmnesia(name);
  }

  /** Takes an acceptor's disk away. Returns the function that stops the acceptor again and puts the disk back. */
  unplug(name: string): () => void {
    const disk = this.disk(name);
    this.wipe(name);
    return () => {
      this.crash(name);
      this.disks.set(name, disk);
    };
  }

  wipe(name: string): void {
    this.crash(name);
    this.disks.delete(name);
    this.machines.get(name)?.erase();
    this.machines.delete(name);
    this.agreement.onAmnesia(name);
  }

  /** Gives an acceptor that is down an earlier copy of its disk. */
  putBack(name: string, copy: MemoryDisk): void {
    this.disks.set(name, copy);
    this.rolledBack.set(copy, copy.syncedState.diskId);
  }

  /** Frees the databases, which the garbage collector is slow to do. */
  close(): void {
    for (const machine of this.machines.values()) machine.erase();
  }

  /** Cuts both directions between each of one group and each of the other. */
  separate(some: readonly string[], others: readonly string[]): void {
    for (const a of some) {
      for (const b of others) {
        this.network.cut(a, b);
        this.network.cut(b, a);
      }
    }
  }

  join(some: readonly string[], others: readonly string[]): void {
    for (const a of some) {
      for (const b of others) {
        this.network.mend(a, b);
        this.network.mend(b, a);
      }
    }
  }

  private create<C extends Core>(
    role: Role,
    count: number,
    launch: (name: string, launch: Launch) => C,
  ): SimProcess<C>[] {
    const surroundings: Surroundings = {
      clock: this.clock,
      workMs: () => this.random.between(0, this.options.workMs ?? 0.2),
      started: (process) => {
        for (const listener of this.onStart) listener(process);
      },
      send: (from, messages) => {
        if (role === 'learner') this.ledger.onApplied(from.name, this.machine(from.name).database);
        for (const message of messages) {
          this.agreement.onSent(from.name, message);
          for (const listener of this.sendListeners) listener(from.name, message);
          this.network.send(from, message);
        }
      },
    };
    return Array.from({ length: count }, (_, zone) => {
      const name = `${role[0]}${zone}`;
      const { drift } = this.options;
      const rate = drift ? this.random.between(1 - drift, 1 + drift) : 1;
      const process: SimProcess<C> = new SimProcess(
        name,
        role,
        zone,
        surroundings,
        () => launch(name, { options: this.options, flags: this.flags(name), host: this.host(name) }),
        rate,
      );
      this.processes.set(name, process);
      return process;
    });
  }

  private host(name: string): Host<SimEvent> {
    const process = this.process(name);
    return {
      now: () => process.now(),
      random: () => this.random.fraction(),
      observe: (event) => {
        if (event.kind === 'entered-epoch') this.epochs.set(name, event.membership.epoch);
        if (event.kind === 'entered-epoch' && event.membership.forks.length > 0) this.ledger.leftBehind.delete(name);
        if (event.kind === 'recovered')
          this.ledger.onRecovery(this.learners.map((each) => each.name).filter((other) => other !== name));
        this.agreement.onEvent(name, event);
        if (event.kind === 'more-to-apply') process.after(this.random.between(0, SLICE_GAP_MS), () => {});
        if (event.kind === 'snapshot-wanted') this.transferSnapshot(name, event);
        for (const listener of this.listeners) listener(name, event);
      },
    };
  }

  private transferSnapshot(name: string, wanted: LearnerEvent & { kind: 'snapshot-wanted' }): void {
    const learner = this.process(name) as SimProcess<LearnerCore>;
    const { core } = learner;
    this.clock.after(this.random.between(1, 300), () => {
      if (learner.core !== core) return;
      learner.input(() => {
        const arrives = this.process(wanted.peer).core && !this.random.chance(this.network.weather.loss);
        if (arrives) this.machine(name).installSnapshotOf(this.machine(wanted.peer), wanted);
        core?.snapshotEnded();
      });
    });
  }
}
