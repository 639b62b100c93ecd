import type { LearnerCore } from '../../services/learner/core/learner.js';
import { splitResults } from '../../services/learner/core/results.js';
import { type Answer, call } from './calls.js';
import type { History } from './history.js';
import { itemCommand, positionOf } from './list.js';
import type { SimProcess } from './process.js';
import type { World } from './world.js';

const TIMEOUT_MS = 700;

interface SentBatch {
  sequence: number;
  items: string[];
  operations: History['list'];
}

interface Identity {
  client: string;
  since: number;
  sequence: number;
  items: string[];
}

/** Uses the stream as the client library does: several batches in flight, all sent again to another learner on a failure. */
export class PipelinedClient {
  private identity: Identity | undefined;
  private learner: SimProcess<LearnerCore>;
  private unanswered: SentBatch[] = [];
  /** Answers from an earlier stream are lost. */
  private stream = 0;
  private done: (ok: boolean) => void = () => {};

  constructor(
    private readonly world: World,
    private readonly history: History,
    private readonly nextItem: () => string,
  ) {
    this.learner = world.random.pick(world.learners);
  }

  /** Sends a few batches close together, and calls `done` when all are answered. */
  sendBurst(done: (ok: boolean) => void): void {
    const { clock, random } = this.world;
    this.done = done;
    if (random.chance(0.05)) this.identity = undefined;
    const identity = this.identity ?? this.newIdentity();
    this.unanswered = Array.from({ length: random.integer(1, 4) }, () => {
      const items = Array.from({ length: random.integer(1, 2) }, this.nextItem);
      const operations = items.map((item) => ({ input: { append: item }, invokedAt: clock.nowMs }));
      identity.items.push(...items);
      this.history.list.push(...operations);
      return { sequence: ++identity.sequence, items, operations };
    });
    this.sendAll(identity);
  }

  private newIdentity(): Identity {
    const since = this.learner.core?.appliedSlot ?? 0;
    this.identity = { client: `client${this.history.pipelines.length}`, since, sequence: 0, items: [] };
    this.history.pipelines.push(this.identity.items);
    return this.identity;
  }

  private sendAll(identity: Identity): void {
    const { clock, random } = this.world;
    const stream = ++this.stream;
    const acknowledged = (this.unanswered[0]?.sequence ?? 1) - 1;
    const { learner } = this;
    let delayMs = 0;
    for (const sent of this.unanswered) {
      const batch = {
        ...identity,
        sequence: sent.sequence,
        acknowledged,
        commands: sent.items.map((item) => itemCommand(item)),
      };
      clock.after(delayMs, () =>
        call<Buffer[]>(
          this.world,
          learner,
          TIMEOUT_MS,
          (core, waiter) =>
            core.submit(batch, { ...waiter, resolve: (results) => waiter.resolve(splitResults(results)) }),
          (answer) => {
            if (stream === this.stream) this.onAnswer(identity, sent, answer);
          },
        ),
      );
      delayMs += random.between(0, 3);
    }
  }

  private onAnswer(identity: Identity, sent: SentBatch, answer: Answer<Buffer[]>): void {
    const { clock, random, learners, network } = this.world;
    if (!answer.ok && answer.failure.kind === 'too-old') {
      this.identity = undefined;
      this.stream++;
      this.done(false);
    } else if (!answer.ok || random.chance(network.weather.loss)) {
      this.learner = random.pick(learners);
      this.sendAll(identity);
    } else {
      sent.operations.forEach((operation, index) => {
        operation.completion = { at: clock.nowMs, output: positionOf(answer.value[index] as Buffer) };
      });
      this.unanswered = this.unanswered.filter((other) => other !== sent);
      if (this.unanswered.length === 0) this.done(true);
    }
  }
}
