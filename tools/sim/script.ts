import type { Change } from '../../services/learner/core/change-request.js';
import type { LearnerCore } from '../../services/learner/core/learner.js';
import type { ClientBatch, ClusterStatus } from '../../services/learner/core/replica.js';
import { splitResults } from '../../services/learner/core/results.js';
import { type Answer, call, RENEWAL, type Request, readLength } from './calls.js';
import { itemCommand, itemsOf, positionOf } from './list.js';
import type { SimProcess } from './process.js';
import { World, type WorldOptions } from './world.js';

const TIMEOUT_MS = 5000;
/** Enough for round trips to be measured and a fast round to open. */
const SETTLE_MS = 1500;

/** A call that has been made. */
export interface Pending<T> {
  answer: Answer<T> | undefined;
  onAnswer?: () => void;
  /** Runs the world until the call is answered. Throws if it failed. */
  result(): T;
}

export function batchOf(sequence: number, ...items: string[]): ClientBatch {
  return { client: 'c', since: 0, sequence, acknowledged: 0, commands: items.map((item) => itemCommand(item)) };
}

/** A healthy world that is driven step by step, for scenarios and experiments. */
export class Script extends World {
  constructor(options: Partial<WorldOptions> = {}) {
    super({ seed: 1, acceptors: 3, proposers: 2, learners: 2, mode: 'classic', ...options });
    // So that p0 leads.
    const standbys = this.proposers.slice(1).map(({ name }) => name);
    this.separate(
      standbys,
      this.acceptors.map(({ name }) => name),
    );
    this.startAll();
    this.expect(() => this.learners.every(({ core }) => core?.hasLeader), 'a leader');
    this.network.heal();
    this.expect(() => this.isHealthy, 'a healthy cluster');
    this.clock.run(SETTLE_MS);
  }

  /** Runs the world until the condition holds. */
  expect(condition: () => boolean, what: string, limitMs = TIMEOUT_MS): void {
    if (!this.clock.until(condition, limitMs)) throw new Error(`waited ${limitMs} ms in vain for ${what}`);
  }

  /** Gives the item's position. */
  append(learner: string, item: string): Pending<number> {
    return this.call(learner, (core, waiter) =>
      core.execute(itemCommand(item), { ...waiter, resolve: (result) => waiter.resolve(positionOf(result)) }),
    );
  }

  /** Gives the length of the list. */
  read(learner: string): Pending<number> {
    return this.call(learner, readLength(this, learner));
  }

  items(learner: string): string[] {
    return itemsOf(this.machine(learner).database);
  }

  /** Gives the results of the batch's commands. */
  submit(learner: string, batch: ClientBatch): Pending<Buffer[]> {
    return this.call(learner, (core, waiter) =>
      core.submit(batch, { ...waiter, resolve: (results) => waiter.resolve(splitResults(results)) }),
    );
  }

  status(learner: string): ClusterStatus | undefined {
    return (this.process(learner) as SimProcess<LearnerCore>).core?.status();
  }

  register(learner: string, name: string, value?: string): Pending<string | undefined> {
    const bytes = value === undefined ? undefined : Buffer.from(value);
    return this.call(learner, (core, waiter) =>
      core.register(name, bytes, { ...waiter, resolve: (chosen) => waiter.resolve(chosen?.toString()) }),
    );
  }

  change(learner: string, change: Partial<Change>): Pending<void> {
    const full = { ...RENEWAL, address: `${change.add}:1`, ...change };
    return this.call(learner, (core, waiter) => core.changeMembership(full, waiter));
  }

  call<T>(learner: string, request: Request<T>): Pending<T> {
    const process = this.process(learner) as SimProcess<LearnerCore>;
    const pending: Pending<T> = {
      answer: undefined,
      result: () => {
        this.expect(() => pending.answer !== undefined, 'an answer', 2 * TIMEOUT_MS);
        if (pending.answer?.ok) return pending.answer.value;
        throw new Error(pending.answer?.failure.reason ?? process.core?.reasonForDelay());
      },
    };
    call(this, process, TIMEOUT_MS, request, (answer) => {
      pending.answer = answer;
      pending.onAnswer?.();
    });
    return pending;
  }

  /** How long an action takes in simulated time. */
  time(action: () => unknown): number {
    const startMs = this.clock.nowMs;
    action();
    return this.clock.nowMs - startMs;
  }

  /** Collects the processes at which one kind of event occurs from now on. */
  watch(kind: string): string[] {
    const processes: string[] = [];
    this.listeners.push((process, event) => event.kind === kind && processes.push(process));
    return processes;
  }
}
