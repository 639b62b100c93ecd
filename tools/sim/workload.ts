import type { LearnerCore } from '../../services/learner/core/learner.js';
import { call, type Request, readLength } from './calls.js';
import { History } from './history.js';
import { itemCommand } from './list-machine.js';
import { PipelinedClient } from './pipelined-client.js';
import type { SimProcess } from './process.js';
import type { World } from './world.js';

const TIMEOUT_MS = 1500;
/** A new register comes into use this often, so that there are always empty ones to fight over. */
const REGISTER_LIFE_MS = 300;

type Learner = SimProcess<LearnerCore>;

/** Clients that append, read and use registers at random learners, and record what they see. */
export class Workload {
  readonly history = new History();
  /** By client: when the last call that succeeded was made. */
  private readonly lastSuccessMs = new Map<string, number>();
  private running = true;
  private items = 0;

  constructor(
    private readonly world: World,
    /** The longest pause between one client's calls. */
    private readonly thinkMs: number,
  ) {}

  start(): void {
    for (const learner of this.world.learners)
      this.loop(`writer at ${learner.name}`, (done) => this.append(learner, done));
    for (const i of [0, 1]) {
      this.loop(`reader ${i}`, (done) => this.read(this.anyLearner(), done));
      this.loop(`register user ${i}`, (done) => this.useRegister(this.anyLearner(), done));
      const client = new PipelinedClient(this.world, this.history, () => this.nextItem());
      this.loop(`pipeline ${i}`, (done) => client.sendBurst(done));
    }
  }

  stop(): void {
    this.running = false;
  }

  /** The clients that have not succeeded with a call made since then. */
  stuckSince(sinceMs: number): string[] {
    return [...this.lastSuccessMs].filter(([, atMs]) => atMs < sinceMs).map(([name]) => name);
  }

  private loop(name: string, step: (done: (ok: boolean) => void) => void): void {
    const { clock, random } = this.world;
    this.lastSuccessMs.set(name, -1);
    const next = (): void => {
      if (!this.running) return;
      const startedMs = clock.nowMs;
      step((ok) => {
        if (ok) this.lastSuccessMs.set(name, startedMs);
        clock.after(random.between(0, this.thinkMs), next);
      });
    };
    next();
  }

  private append(learner: Learner, done: (ok: boolean) => void): void {
    const item = this.nextItem();
    // Large values take another way to the learners than small ones.
    const command = itemCommand(item, this.world.random.chance(0.2) ? 1500 : 0);
    const request: Request<Buffer> = (core, waiter) => core.execute(command, waiter);
    this.record(this.history.list, { append: item }, learner, request, (result) => Number(result.toString()), done);
  }

  private read(learner: Learner, done: (ok: boolean) => void): void {
    this.record(this.history.list, 'length', learner, readLength(this.world, learner.name), (length) => length, done);
  }

  private useRegister(learner: Learner, done: (ok: boolean) => void): void {
    const { clock, random } = this.world;
    const newest = Math.floor(clock.nowMs / REGISTER_LIFE_MS);
    const name = `r${random.chance(0.7) ? newest : random.integer(0, newest)}`;
    const value = random.chance(0.6) ? this.nextItem() : undefined;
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
