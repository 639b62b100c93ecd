import { quorumsFor } from '../../lib/paxos/quorums.js';
import type { Membership, Mode, Quorums } from '../../lib/paxos/types.js';
import { DEFAULT_ELECTION_TIMEOUT_MS, type Host } from '../../lib/peer/core.js';
import { LEVEL, type Release } from '../../lib/peer/levels.js';
import type { Role } from '../../lib/peer/messages.js';
import { AcceptorCore, type AcceptorEvent, type AcceptorSettings } from '../../services/acceptor/core/acceptor.js';
import type { LearnerEvent } from '../../services/learner/core/context.js';
import { LearnerCore } from '../../services/learner/core/learner.js';
import type { ProposerEvent } from '../../services/proposer/core/context.js';
import { ProposerCore } from '../../services/proposer/core/proposer.js';
import { Random } from '../history/random.js';
import { Agreement } from './agreement.js';
import { Clock } from './clock.js';
import { ListMachine } from './list-machine.js';
import { MemoryDisk } from './memory-disk.js';
import { Network } from './network.js';
import { SimProcess, type Surroundings } from './process.js';

export type SimEvent = AcceptorEvent | ProposerEvent | LearnerEvent;

export interface WorldOptions {
  seed: number;
  acceptors: number;
  proposers: number;
  learners: number;
  mode: Mode;
  quorums?: Partial<Quorums>;
  /** Acceptors that run blank, until they are added. */
  spares?: number;
  /** Process i of each role is in zone i. */
  zoneDelayMs?: number;
  /** The longest time between a process's input and its drain. */
  workMs?: number;
  encodes?: boolean;
  maxClients?: number;
  acceptorSettings?: Partial<AcceptorSettings>;
}

export const RELEASE: Release = { version: 'simulated', level: LEVEL, holdLevel: 0 };

export const ACCEPTOR_DEFAULTS: AcceptorSettings = {
  release: RELEASE,
  electionTimeoutMs: DEFAULT_ELECTION_TIMEOUT_MS,
  pageBytes: 64 * 1024,
  registerBytes: 1024 * 1024,
  retainBytes: 1024 * 1024,
  retainForLaggardsBytes: 4 * 1024 * 1024,
  logLimitBytes: Number.POSITIVE_INFINITY,
};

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
  private readonly disks = new Map<string, MemoryDisk>();
  private readonly machines = new Map<string, ListMachine>();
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
    const routes = (prefix: string, count: number): Map<string, string> =>
      new Map(Array.from({ length: count }, (_, i) => [prefix + i, `${prefix + i}:1`]));
    const peers = {
      acceptors: routes('a', options.acceptors),
      proposers: routes('p', options.proposers),
      learners: routes('l', options.learners),
      release: RELEASE,
    };
    const acceptorSettings = { ...ACCEPTOR_DEFAULTS, ...options.acceptorSettings };
    const { electionTimeoutMs } = acceptorSettings;
    const proposerSettings = {
      ...peers,
      mode: options.mode,
      founding: 'strict' as const,
      quorums: quorumsFor(options.acceptors, options.quorums),
      electionTimeoutMs,
    };
    const learnerSettings = {
      ...peers,
      clientUrl: '',
      copies: Math.min(2, options.learners),
      checkpointMs: 100,
      maxClients: options.maxClients ?? 1000,
    };

    const acceptors = options.acceptors + (options.spares ?? 0);
    this.acceptors = this.create(
      'acceptor',
      acceptors,
      (name) => new AcceptorCore(this.disk(name), acceptorSettings, this.host(name)),
    );
    this.proposers = this.create(
      'proposer',
      options.proposers,
      (name) => new ProposerCore({ ...proposerSettings, name, address: `${name}:1` }, this.host(name)),
    );
    this.learners = this.create('learner', options.learners, (name) => {
      return new LearnerCore({ ...learnerSettings, name, address: `${name}:1` }, this.machine(name), {
        ...this.host(name),
        hashes: () => [],
        alarm: () => '',
      });
    });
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

  disk(name: string): MemoryDisk {
    const disk = this.disks.get(name) ?? new MemoryDisk(name, `disk${this.disksMade++}`);
    this.disks.set(name, disk);
    return disk;
  }

  machine(name: string): ListMachine {
    const machine = this.machines.get(name) ?? new ListMachine();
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
  }

  wipe(name: string): void {
    this.crash(name);
    this.disks.delete(name);
    this.machines.delete(name);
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

  private create<C extends AcceptorCore | ProposerCore | LearnerCore>(
    role: Role,
    count: number,
    createCore: (name: string) => C,
  ): SimProcess<C>[] {
    const surroundings: Surroundings = {
      clock: this.clock,
      workMs: () => this.random.between(0, this.options.workMs ?? 0.2),
      send: (from, messages) => {
        for (const message of messages) {
          this.agreement.onSent(from.name, message);
          this.network.send(from, message);
        }
      },
    };
    return Array.from({ length: count }, (_, zone) => {
      const name = `${role[0]}${zone}`;
      const process = new SimProcess(name, role, zone, surroundings, () => createCore(name));
      this.processes.set(name, process);
      return process;
    });
  }

  private host(name: string): Host<SimEvent> {
    return {
      now: () => this.clock.nowMs,
      random: () => this.random.fraction(),
      observe: (event) => {
        if (event.kind === 'entered-epoch') this.agreement.onMembership(event.membership);
        if (event.kind === 'decided') this.agreement.onDecided(name, event.slot, event.valueId);
        if (event.kind === 'snapshot-wanted') this.transferSnapshot(name, event.peer, event.leastSlot);
        for (const listener of this.listeners) listener(name, event);
      },
    };
  }

  private transferSnapshot(name: string, peer: string, leastSlot: number): void {
    const learner = this.process(name) as SimProcess<LearnerCore>;
    const { core } = learner;
    this.clock.after(this.random.between(1, 300), () => {
      if (learner.core !== core) return;
      learner.input(() => {
        const source = this.machine(peer);
        const arrives =
          this.process(peer).core && source.storedSlot >= leastSlot && !this.random.chance(this.network.weather.loss);
        if (arrives) this.machine(name).installSnapshotOf(source);
        core?.snapshotEnded();
      });
    });
  }
}
