import { commandCodec } from '../../../lib/public/commands.js';
import type { LearnerCore } from '../../../services/learner/core/learner.js';
import type { CommandLog } from '../../../services/learner/database/housekeeping/proposals.js';
import { Violation } from '../agreement.js';
import type { SimProcess } from '../process.js';
import type { Clients } from '../workload.js';
import type { World } from '../world.js';
import { MAX_AGE_SECONDS, useAgingLog } from './clients/aging.js';
import { readManyKeys, useManyKeys } from './clients/bulk.js';
import { Client, play, type Script, type Stage } from './clients/client.js';
import { anyKey, useKeys } from './clients/keys.js';
import { grant, LockModel, useLeases, useLock } from './clients/leases.js';
import { FEED, FeedReader, useLogs } from './clients/logs.js';
import { keepSubscribed, type Subscriber } from './clients/subscriber.js';
import { KeyWatcher } from './clients/watches.js';
import { AGING } from './model/ages.js';
import { Referee } from './referee.js';

/** The longest time to live that a client asks for. */
const MAX_TTL_MS = 3000;
/** In a cluster that works, an abandoned lease ends within this of its time. */
const LATE_MS = 2000;
/** Longer than any learner runs between two of its restarts in `restartInTurn`. */
const OUTLASTING_TTL_SECONDS = 8;
const RESTART_PAUSE_MS = 1500;
const SETTLE_MS = 5000;
/** Until this time, which is within the storm, a learner may crash between two slices of a write. */
const INTERRUPTIONS_END_MS = 6000;
const INTERRUPTION_CHANCE = 0.01;

/** Clients of keys, transactions, watches, leases, locks and logs, on learners that do all their housekeeping. */
export class DatabaseWorkload implements Clients, Stage {
  isRunning = true;
  readonly referee: Referee;
  readonly beforeTimes: (() => void)[] = [];
  private readonly clients: Client[] = [];
  private readonly subscribers: Subscriber[] = [];
  private busy = 0;

  constructor(
    readonly world: World,
    readonly thinkMs: number,
    readonly note: (what: string) => void,
    private readonly agesLogs = false,
  ) {
    this.referee = new Referee(world, note);
    world.onStart.push(({ name }) => {
      const learner = world.learners.find((each) => each.name === name);
      if (!learner?.core) return;
      const { database } = world.machine(name);
      this.referee.observe(name, database);
      database.keepHouse(commandLogOf(learner, learner.core, this.beforeTimes));
    });
    world.listeners.push((name, { kind }) => kind === 'more-to-apply' && this.interrupt(name));
  }

  get acknowledged(): number {
    return this.clients.reduce((sum, client) => sum + client.acknowledged, 0);
  }

  start(): void {
    const lock = new LockModel();
    for (const index of [0, 1, 2]) {
      this.run(useKeys(this.client(`keys${index}`)));
      this.run(useLeases(this.client(`leases${index}`)));
      this.run(useLock(this.client(`lock${index}`), lock));
    }
    for (const index of [0, 1]) {
      this.run(useLogs(this.client(`logs${index}`)));
      this.subscribers.push(new KeyWatcher(this.client(`watcher${index}`)));
    }
    if (this.world.options.sliceUnits !== undefined) {
      this.run(useManyKeys(this.client('bulk')));
      this.run(readManyKeys(this.client('lister')));
    }
    if (this.agesLogs) this.run(useAgingLog(this.client('aging')));
    this.subscribers.push(new FeedReader(this.client('follower')));
    for (const subscriber of this.subscribers) play(keepSubscribed(subscriber));
  }

  stuckSince(sinceMs: number): string[] {
    return this.clients.filter(({ servedAtMs }) => servedAtMs < sinceMs).map(({ name }) => name);
  }

  stop(): void {
    this.isRunning = false;
  }

  unfinished(): string {
    return this.busy > 0 ? `${this.busy} clients do not finish` : '';
  }

  /** Every answer has been checked as it came. What is left is what must happen in the end. */
  check(hasRecovered: boolean): void {
    const { world, referee } = this;
    const { keys, leases } = referee.model;
    if (hasRecovered) {
      this.expectWithin(MAX_TTL_MS + LATE_MS, () => (leases.size > 0 ? 'leases: an abandoned one does not end' : ''));
      this.expectWithin(MAX_AGE_SECONDS * 1000 + SETTLE_MS, () => {
        const { entries, first, maxAgeSeconds } = referee.model.logs.get(AGING);
        return maxAgeSeconds > 0 && first < entries.length ? 'ages: old entries are not dropped' : '';
      });
      if (world.learners.length > 1) this.restartInTurn();
      this.writeOnceMore();
      const { historyRevisions = 0, keyQuota } = world.options.database ?? {};
      this.expectWithin(SETTLE_MS, () => {
        const kept = keys.revision - Math.max(keys.compacted, 1);
        if (historyRevisions > 0 && kept > 1.1 * historyRevisions) return `compaction: ${kept} revisions are kept`;
        const unset = world.learners.find(
          ({ name }) => world.machine(name).database.control.keyQuotaBytes !== keyQuota,
        );
        if (unset) return `quotas: ${unset.name} does not come to the one that is set`;
        return this.subscribers.find(({ lack }) => lack)?.lack ?? '';
      });
    }
    for (const { name } of world.learners) referee.checkContents(`${name}, in the end,`, world.machine(name).database);
  }

  /** Between two slices of a write, whoever looks must see none of it, and a crash must leave none of it. */
  private interrupt(name: string): void {
    const { world, referee } = this;
    const { database } = world.machine(name);
    if (!database.contents.keys.isWriting || world.clock.nowMs > INTERRUPTIONS_END_MS) return;
    if (!world.random.chance(INTERRUPTION_CHANCE)) return;
    referee.checkContents(`${name}, amid a write,`, database);
    const learner = world.process(name);
    world.clock.after(0, () => {
      if (!learner.core || learner.isPaused) return;
      this.note('crashed-amid-write');
      // A learner that is told to stop stores what it can.
      if (world.random.chance(0.5)) (learner.core as LearnerCore).stop();
      world.crash(name);
      learner.start();
    });
  }

  /** Restarts must not keep a lease alive, though no learner lives through its whole time. */
  private restartInTurn(): void {
    const { world, referee } = this;
    const { clock, learners } = world;
    const client = this.client('last');
    this.complete(function* () {
      while (!(yield* grant(client, OUTLASTING_TTL_SECONDS))) yield* client.think();
    });
    const limitMs = clock.nowMs + OUTLASTING_TTL_SECONDS * 1000 + LATE_MS;
    for (let turn = 0; referee.model.leases.size > 0; turn++) {
      if (clock.nowMs >= limitMs) throw new Violation('leases: restarting the learners in turn keeps one alive');
      const learner = learners[turn % learners.length] as SimProcess;
      world.crash(learner.name);
      learner.start();
      clock.run(Math.min(RESTART_PAUSE_MS, limitMs - clock.nowMs));
    }
    this.note('restarted-in-turn');
  }

  /** For streams that have settled at a learner, and have to be woken. */
  private writeOnceMore(): void {
    const client = this.client('final');
    this.complete(function* () {
      yield* client.sleep(500);
      while (!(yield* client.write({ append: { log: FEED, values: [client.value()] } }))) yield* client.think();
      while (!(yield* client.write({ put: { key: anyKey(client.random) } }))) yield* client.think();
    });
  }

  private complete(script: () => Script): void {
    this.run(script());
    this.expectWithin(SETTLE_MS, () => (this.busy > 0 ? 'progress: a last write is not answered' : ''));
  }

  private expectWithin(limitMs: number, violation: () => string): void {
    for (let waitedMs = 0; waitedMs < limitMs && violation() !== ''; waitedMs += 100) this.world.clock.run(100);
    if (violation() !== '') throw new Violation(violation());
  }

  private client(name: string): Client {
    this.clients.push(new Client(name, this));
    return this.clients.at(-1) as Client;
  }

  private run(script: Script): void {
    this.busy++;
    const finish = (): void => void this.busy--;
    play(
      (function* (): Script {
        yield* script;
        finish();
      })(),
    );
  }
}

function commandLogOf(learner: SimProcess, core: LearnerCore, beforeTimes: (() => void)[]): CommandLog {
  return {
    get hasLeader() {
      return core.hasLeader;
    },
    get caughtUp() {
      return core.isCaughtUp;
    },
    propose(command, timeoutMs, done) {
      if (commandCodec.decode(command).lease_times?.leases.length) for (const wake of beforeTimes.splice(0)) wake();
      learner.input(() =>
        core.execute(command, {
          deadlineMs: learner.now() + timeoutMs,
          resolve: done,
          reject: ({ kind }) => done(new Error(kind)),
        }),
      );
    },
  };
}
