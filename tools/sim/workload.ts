import type { LearnerCore } from '../../services/learner/core/learner.js';
import { Violation } from './agreement.js';
import { call, changeRequest, RENEWAL, type Request, readLength } from './calls.js';
import { History } from './history.js';
import { itemCommand, itemsOf, positionOf } from './list.js';
import { PipelinedClient } from './pipelined-client.js';
import type { SimProcess } from './process.js';
import type { World } from './world.js';

const TIMEOUT_MS = 1500;
const READ_TIMEOUT_MS = 200;
const BACKUP_PAUSE_MS = 1000;
/** A new register comes into use this often, so that there are always empty ones to fight over. */
const REGISTER_LIFE_MS = 300;

type Learner = SimProcess<LearnerCore>;

/** A group of clients, with the model that their answers are held against. */
export interface Clients {
  /** How many calls were answered. */
  readonly acknowledged: number;
  start(): void;
  /** The clients that have not succeeded with a call made since then. */
  stuckSince(sinceMs: number): string[];
  /** Ends the load, and begins the last reads. */
  stop(): void;
  /** What those still wait for; empty if nothing. */
  unfinished(): string;
  /** Throws a `Violation`. It is called on stalled runs too, in which learners may lag. */
  check(hasRecovered: boolean): void;
}

export interface Load {
  /** The longest pause between one client's calls. */
  thinkMs: number;
  /** Whether a client takes backups, each of which ends an epoch. */
  backups: boolean;
}

/** Clients that append, read and use registers at random learners, and record what they see. */
export class Workload implements Clients {
  private readonly history = new History();
  /** By client: when the last call that succeeded was made. */
  private readonly lastSuccessMs = new Map<string, number>();
  /** The registers that have yet to be read at the end. */
  private readonly unread = new Set<string>();
  private running = true;
  private items = 0;

  constructor(
    private readonly world: World,
    private readonly load: Load,
  ) {}

  get acknowledged(): number {
    return this.history.acknowledged;
  }

  start(): void {
    for (const learner of this.world.learners) {
      this.loop(`writer at ${learner.name}`, (done) => this.append(learner, done));
      this.loop(`reader at ${learner.name}`, (done) => this.read(learner, done));
    }
    for (const i of [0, 1]) {
      this.loop(`register user ${i}`, (done) => this.useRegister(this.anyLearner(), done));
      const client = new PipelinedClient(this.world, this.history, () => this.nextItem());
      this.loop(`pipeline ${i}`, (done) => client.sendBurst(done));
    }
    if (this.load.backups) this.loop('backups', (done) => this.backUp(this.anyLearner(), done), BACKUP_PAUSE_MS);
  }

  stop(): void {
    this.running = false;
    for (const name of this.history.registers.keys()) {
      this.unread.add(name);
      const read = (): void =>
        this.register(this.anyLearner(), name, undefined, (ok) => (ok ? this.unread.delete(name) : read()));
      read();
    }
  }

  unfinished(): string {
    return this.unread.size > 0 ? `these registers cannot be read: ${[...this.unread].join(', ')}` : '';
  }

  check(hasRecovered: boolean): void {
    const { learners, clock } = this.world;
    const ledger = this.world.ledger.items;
    for (const { name } of learners) {
      const items = itemsOf(this.world.machine(name).database);
      if (items.some((item, index) => item !== ledger[index]) || (hasRecovered && items.length < ledger.length))
        throw new Violation(`agreement: ${name} ends with another list than was applied before`);
    }
    this.history.check(ledger, clock.nowMs);
    if (hasRecovered && ledger.length === 0) throw new Violation('progress: nothing was decided');
  }

  stuckSince(sinceMs: number): string[] {
    return [...this.lastSuccessMs].filter(([, atMs]) => atMs < sinceMs).map(([name]) => name);
  }

  private loop(name: string, step: (done: (ok: boolean) => void) => void, pauseMs = this.load.thinkMs): void {
    const { clock, random } = this.world;
    this.lastSuccessMs.set(name, -1);
    const next = (): void => {
      if (!this.running) return;
      const startedMs = clock.nowMs;
      step((ok) => {
        if (ok) this.lastSuccessMs.set(name, startedMs);
        clock.after(random.between(0, pauseMs), next);
      });
    };
    next();
  }

  private append(learner: Learner, done: (ok: boolean) => void): void {
    const item = this.nextItem();
    // Large values take another way to the learners than small ones.
    const command = itemCommand(item, this.world.random.chance(0.2) ? 1500 : 0);
    const request: Request<Buffer> = (core, waiter) => core.execute(command, waiter);
    this.record(this.history.list, { append: item }, learner, request, positionOf, done);
  }

  private read(learner: Learner, done: (ok: boolean) => void): void {
    // A read that has waited long can hardly be stale, so an impatient reader starts another.
    const request: Request<number> = (core, waiter) =>
      readLength(this.world, learner.name)(core, { ...waiter, deadlineMs: learner.now() + READ_TIMEOUT_MS });
    this.record(this.history.list, 'length', learner, request, (length) => length, done);
  }

  private useRegister(learner: Learner, done: (ok: boolean) => void): void {
    const { clock, random } = this.world;
    const newest = Math.floor(clock.nowMs / REGISTER_LIFE_MS);
    const name = `r${random.chance(0.7) ? newest : random.integer(0, newest)}`;
    this.register(learner, name, random.chance(0.6) ? this.nextItem() : undefined, done);
  }

  /** A backup saves the learner's state once a new epoch has put the registers there. */
  private backUp(learner: Learner, done: (ok: boolean) => void): void {
    const written = this.history.writtenRegisters();
    const request = changeRequest(RENEWAL, () => {
      const missing = written.find((name) => !this.world.machine(learner.name).database.register(name));
      if (missing) throw new Violation(`durability: a backup at ${learner.name} lacks the register ${missing}`);
    });
    call(this.world, learner, TIMEOUT_MS, request, ({ ok }) => done(ok));
  }

  private register(learner: Learner, name: string, value: string | undefined, done: (ok: boolean) => void): void {
    const operations = this.history.registers.get(name) ?? [];
    this.history.registers.set(name, operations);
    const request: Request<Buffer | undefined> = (core, waiter) =>
      core.register(name, value === undefined ? undefined : Buffer.from(value), waiter);
    this.record(operations, value, learner, request, (chosen) => chosen?.toString(), done);
  }

  private record<Input, Result, Output>(
    operations: { input: Input; invokedAt: number; completion?: { at: number; output: Output } }[],
    input: NoInfer<Input>,
    learner: Learner,
    request: Request<Result>,
    toOutput: (result: Result) => Output,
    done: (ok: boolean) => void,
  ): void {
    const { clock } = this.world;
    const operation: (typeof operations)[number] = { input, invokedAt: clock.nowMs };
    if (learner.core) operations.push(operation);
    call(this.world, learner, TIMEOUT_MS, request, (answer) => {
      if (answer.ok) operation.completion = { at: clock.nowMs, output: toOutput(answer.value) };
      done(answer.ok);
    });
  }

  private anyLearner(): Learner {
    return this.world.random.pick(this.world.learners);
  }

  private nextItem(): string {
    return `item${++this.items}`;
  }
}
