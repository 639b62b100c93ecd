import { status } from '@grpc/grpc-js';
import type { SubmitResponse } from '../../../../generated/public/synod/v1/SubmitResponse.js';
import { HISTORY_LOST, NotServingError } from '../../../../lib/public/errors.js';
import { publicMethod } from '../../../../lib/public/protos.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { Results } from '../../core/results.js';
import { errorResult } from '../../database/commands/envelope.js';
import { asUser } from '../../database/users/as-user.js';
import { OverloadError, type Release } from '../port/admission.js';
import type { Call, Reply, Requests } from '../port/call.js';
import type { ClientContext } from '../port/context.js';
import type { ServerStream } from '../port/server-stream.js';
import { type Batch, emptyBatch, readBatch, readCommands } from './batch.js';
import { BatchReplies } from './batch-replies.js';

const PATH = 'synod.v1.CommandService/Submit';
/** A stream is not read further while this much of it is admitted and unanswered. */
const MAX_STREAM_BYTES = 16 * 1024 * 1024;
/** Refusals wait their turn to be sent. A client that piles up more loses its stream. */
const MAX_WAITING_REFUSALS = 1024;
/** Added to each command's size for the limits, so that they also bound how long a full queue takes to apply. */
const COMMAND_OVERHEAD_BYTES = 512;

const method = publicMethod<unknown, SubmitResponse>(PATH);

export function serveCommands(context: ClientContext): void {
  for (const operation of ['batch', 'read_batch']) context.metrics.expect(operation);
  const streams = new Set<ServerStream>();
  // A client learns which cluster it talks to from a stream's opening.
  context.database.on('broke', () => {
    for (const stream of streams) stream.end(new RpcError(status.UNAVAILABLE, `${HISTORY_LOST}: connect again`));
  });
  context.router.stream(PATH, 'submit', (stream, requests, call) => {
    streams.add(stream);
    stream.onClose(() => streams.delete(stream));
    return new CommandStream(context, stream, requests, call).run();
  });
}

type Outcome =
  | { kind: 'results'; results: Results }
  /** A read-only batch whose barrier has passed. It is read when its turn comes. */
  | { kind: 'readable' }
  | { kind: 'failure'; error: RpcError; refused: boolean };

interface Pending {
  batch: Batch;
  /** 0 unless it was admitted. */
  bytes: number;
  startedMs: number;
  /** What it holds of the limits. */
  releases: Release[];
  submitted: boolean;
  outcome?: Outcome;
}

/** One client's stream. Batches are in flight together, and are answered from the head of the queue. */
class CommandStream {
  private readonly queue: Pending[] = [];
  /** How many at the head of the queue `submitReady` has dealt with. */
  private passed = 0;
  private queuedBytes = 0;
  private refusals = 0;
  /** As the client has been told. */
  private clusterId = '';
  /** After a refusal, higher numbers would only wait in the log for the missing one. */
  private gap: { client: string; sequence: number; error: RpcError } | undefined;
  /** By client: the lowest number that was refused in this turn. */
  private readonly newGaps = new Map<string, { sequence: number; error: RpcError }>();
  private wake = (): void => {};
  private readonly replies: BatchReplies;

  constructor(
    private readonly context: ClientContext,
    private readonly stream: ServerStream<Reply>,
    private readonly requests: Requests,
    private readonly call: Call,
  ) {
    this.replies = new BatchReplies(context, stream, call);
  }

  async run(): Promise<void> {
    const { stream, requests, queue } = this;
    const { replica } = this.context;
    this.clusterId = replica.status().clusterId;
    const opening = {
      learner: replica.name,
      cluster_id: this.clusterId,
      applied_slot: replica.appliedSlot,
      caught_up: replica.caughtUp,
      large_messages: replica.level >= 2,
    };
    void stream.send(method.responseSerialize({ opening }));
    let hasEnded = false;
    const onEnd = (): void => {
      hasEnded = true;
      this.wake();
    };
    requests.read((message) => this.receive(message), onEnd);
    stream.onClose(() => this.wake());
    try {
      while (!stream.closed && (queue.length > 0 || !hasEnded)) {
        const head = queue[0];
        if (head?.outcome === undefined) await new Promise<void>((resolve) => (this.wake = resolve));
        else await this.answer(head, head.outcome);
      }
    } finally {
      // What consensus still works on stays counted, or hanging up would be a way around the limits.
      for (const pending of queue.splice(0)) if (!pending.submitted || pending.outcome) release(pending);
    }
  }

  private receive(message: Buffer): void {
    if (this.stream.closed) return;
    const batch = emptyBatch();
    const pending: Pending = { batch, bytes: 0, startedMs: performance.now(), releases: [], submitted: false };
    this.queue.push(pending);
    try {
      const bytes = message.length + readBatch(message, batch) * COMMAND_OVERHEAD_BYTES;
      // The stream may be older than the learner's refusal.
      this.context.router.checkServing(PATH);
      pending.releases.push(this.context.admission.request(this.call.connection, bytes));
      batch.commands = readCommands(message);
      pending.bytes = bytes;
      if (batch.sequence === 0) this.awaitBarrier(pending);
    } catch (error) {
      this.fail(pending, error, true);
      if (++this.refusals > MAX_WAITING_REFUSALS) this.stream.end(new OverloadError('too many batches were refused'));
    }
    this.queuedBytes += pending.bytes;
    if (this.queuedBytes >= MAX_STREAM_BYTES) this.requests.pause();
    this.submitReady();
  }

  /** The barrier need not wait its turn: the stream's earlier writes are applied here by the time they are answered. */
  private awaitBarrier(pending: Pending): void {
    const pass = (): void => this.settle(pending, { kind: 'readable' });
    if (pending.batch.stale) pass();
    else this.context.replica.barrier(pending.batch.timeoutMs).then(pass, (error) => this.fail(pending, error, true));
  }

  /** Submits the numbered batches up to the first read-only one, which must not see them. */
  private submitReady(): void {
    for (; this.passed < this.queue.length && !this.stream.closed; this.passed++) {
      const pending = this.queue[this.passed] as Pending;
      const { batch, outcome } = pending;
      if (batch.sequence === 0 && outcome?.kind !== 'failure') return;
      if (batch.sequence === 0) continue;
      pending.submitted = true;
      if (this.gap?.client === batch.client && batch.sequence <= this.gap.sequence) this.gap = undefined;
      if (outcome?.kind === 'failure') this.leaveGap(pending, outcome.error);
      else if (this.gap?.client === batch.client) this.fail(pending, this.gap.error, true);
      else this.submit(pending);
    }
  }

  private submit(pending: Pending): void {
    const { batch } = pending;
    const { replica, database, admission } = this.context;
    const { caller } = this.call;
    batch.user = caller?.user;
    for (const [index, command] of batch.commands.entries()) {
      try {
        database.screen(command);
        batch.commands[index] = asUser(caller, command);
      } catch (error) {
        // It keeps its place, so that a retry gets the same answer from any learner.
        batch.commands[index] = errorResult(error as RpcError);
      }
    }
    replica.submit(batch, batch.timeoutMs).then(
      (results) => {
        // If it has been answered with a failure meanwhile, it may have left the queue.
        if (pending.outcome !== undefined) return;
        const giveBack = admission.result(this.call.connection, results.length);
        if (giveBack !== undefined) pending.releases.push(giveBack);
        this.settle(pending, { kind: 'results', results });
      },
      (error: unknown) => {
        const refused =
          error instanceof NotServingError || (error instanceof RpcError && error.code === status.RESOURCE_EXHAUSTED);
        this.fail(pending, error, refused);
        if (refused) this.leaveGap(pending, error);
      },
    );
  }

  private leaveGap(refused: Pending, cause: RpcError): void {
    const { client, sequence } = refused.batch;
    const error = new RpcError(cause.code, `batch ${sequence} was refused, so send it again first: ${cause.message}`);
    if (this.gap?.client !== client || sequence < this.gap.sequence) this.gap = { client, sequence, error };
    // Refusals come in floods, so the queue is gone through once for all of a turn. By then those that are refused
    // themselves have that answer, which is the better one.
    if (this.newGaps.size === 0) setImmediate(() => this.failStuck());
    if (sequence < (this.newGaps.get(client)?.sequence ?? Number.POSITIVE_INFINITY)) {
      this.newGaps.set(client, { sequence, error: new RpcError(status.UNAVAILABLE, error.message) });
    }
  }

  /** What got in behind a refused batch cannot apply yet. Says so now, so that the retry does not wait for its timeout. */
  private failStuck(): void {
    for (const pending of this.queue) {
      const gap = this.newGaps.get(pending.batch.client);
      if (gap && pending.submitted && pending.batch.sequence > gap.sequence) this.fail(pending, gap.error, false);
    }
    this.newGaps.clear();
  }

  private fail(pending: Pending, cause: unknown, refused: boolean): void {
    if (pending.outcome !== undefined) return;
    const error = this.context.router.report(PATH, operationOf(pending.batch), cause);
    this.settle(pending, { kind: 'failure', error, refused });
  }

  private settle(pending: Pending, outcome: Outcome): void {
    pending.outcome ??= outcome;
    if (this.stream.closed) release(pending);
    else if (pending === this.queue[0]) this.wake();
  }

  private async answer(pending: Pending, outcome: Outcome): Promise<void> {
    if (outcome.kind === 'failure') {
      const error = { code: outcome.error.code, message: outcome.error.message };
      await this.stream.send(method.responseSerialize({ failure: { error, refused: outcome.refused } }));
    } else {
      if (this.clusterId === '') {
        this.clusterId = this.context.replica.status().clusterId;
        if (this.clusterId) void this.stream.send(method.responseSerialize({ cluster_id: this.clusterId, more: true }));
      }
      await (outcome.kind === 'results'
        ? this.replies.sendResults(outcome.results)
        : this.replies.sendReads(pending.batch.commands));
      this.context.metrics.answered(operationOf(pending.batch), pending.startedMs);
    }
    const { batch, startedMs } = pending;
    const code = outcome.kind === 'failure' ? outcome.error.code : undefined;
    this.context.activity.ended(
      this.call,
      operationOf(batch),
      startedMs,
      batch.commands[0],
      code,
      batch.commands.length,
    );
    if (this.stream.closed) return;
    this.queue.shift();
    this.passed = Math.max(0, this.passed - 1);
    if (pending.bytes === 0) this.refusals--;
    this.queuedBytes -= pending.bytes;
    release(pending);
    if (pending.batch.sequence === 0) this.submitReady();
    if (this.queuedBytes < MAX_STREAM_BYTES) this.requests.resume();
  }
}

function operationOf({ sequence }: Batch): string {
  return sequence === 0 ? 'read_batch' : 'batch';
}

function release(pending: Pending): void {
  for (const giveBack of pending.releases.splice(0)) giveBack();
}
