import type { Mode } from '../../../lib/paxos/types.js';
import type { Batch } from '../../../lib/peer/messages.js';
import type { Applier } from './applier.js';
import type { BatchOutcome } from './client-table.js';
import { type Context, expire, type Failure, type Waiter } from './context.js';
import { type BatchListener, PendingBatches, VALUE_BYTES, weighCommand } from './pending-batches.js';
import { OWN_CLIENT_PREFIX } from './replica.js';
import { type Results, splitResults } from './results.js';
import type { ValueSender } from './value-sender.js';

/** Above what the client port admits, so that its fair shares decide who is refused. */
const QUEUE_BYTES = 128 * 1024 * 1024;
/** Urgent calls leave most of each value to the others. */
const URGENT_BYTES = VALUE_BYTES / 4;
const NO_RESULT = Buffer.alloc(0);

const FAILURES = {
  queueFull: { kind: 'overloaded', reason: 'too many writes are waiting at this learner' },
  logFull: { kind: 'overloaded', reason: "the acceptors' logs are full, because too few learners have stored them" },
  forgotten: { kind: 'too-old', reason: 'this batch was applied, but so long ago that its results are forgotten' },
  evicted: { kind: 'too-old', reason: 'this client has been evicted from the table of clients: start a new one' },
  foreign: { kind: 'too-old', reason: 'a batch with this number was applied for another user: start a new client' },
  skipped: { kind: 'unavailable', reason: 'this learner caught up from a snapshot and did not see the result' },
} satisfies Record<string, Failure>;

/** One command, or a change of mode, from a caller that is no client of the table. */
interface Call {
  command: Buffer | Mode;
  /** Undefined once it has timed out. */
  waiter: Waiter<Buffer> | undefined;
}

/** The learner as a client of its own, which gives unary calls their exactly-once too. */
interface OwnClient {
  id: string;
  since: number;
  sequence: number;
  /** False after a snapshot, which may have applied its batches unseen. */
  sawEverything: boolean;
}

/** Calls that are packed in order. Each lane is a client of its own, so that one can overtake the other. */
interface Lane {
  calls: Call[];
  bytes: number;
  own: OwnClient | undefined;
}

/** Takes writes from callers, within a bound, and answers each when it is applied. */
export class Submitter {
  readonly batches: PendingBatches;
  /** Most acceptors have reached their limit of untrimmed votes. */
  isLogFull = false;
  private readonly usual: Lane = { calls: [], bytes: 0, own: undefined };
  private readonly urgent: Lane = { calls: [], bytes: 0, own: undefined };

  constructor(
    private readonly context: Context,
    private readonly sender: ValueSender,
    private readonly applier: () => Applier,
  ) {
    this.batches = new PendingBatches(context, sender);
  }

  get isBusy(): boolean {
    return this.usual.calls.length > 0 || this.urgent.calls.length > 0 || this.batches.size > 0;
  }

  execute(command: Buffer | Mode, waiter: Waiter<Buffer>): void {
    if (this.admit(waiter)) this.enqueue({ command, waiter });
  }

  submit(batch: Batch, waiter: Waiter<Results>): void {
    const settle: BatchListener['settle'] = (outcome) => {
      if (outcome.kind !== 'applied') waiter.reject(FAILURES[outcome.kind]);
      else if (outcome.user && outcome.user !== batch.user) waiter.reject(FAILURES.foreign);
      else waiter.resolve(outcome.results);
    };
    const repeat = this.applier().clients.repeat(batch);
    if (repeat && repeat.kind !== 'early') settle(repeat);
    else if (this.admit(waiter)) this.batches.add(batch, { settle, expire: (nowMs) => expire(waiter, nowMs) });
  }

  flush(): void {
    while (this.sender.hasRoom) {
      if (this.usual.calls.length > 0) this.packCalls(this.usual, VALUE_BYTES);
      if (this.urgent.calls.length > 0) this.packCalls(this.urgent, URGENT_BYTES);
      if (!this.batches.sendValue()) return;
    }
  }

  expire(nowMs: number): void {
    this.batches.expire(nowMs);
    for (const lane of [this.usual, this.urgent]) {
      lane.bytes = 0;
      for (const call of lane.calls.splice(0)) if (!expireCall(call, nowMs)) this.enqueue(call);
    }
  }

  onSnapshot(): void {
    for (const lane of [this.usual, this.urgent]) {
      if (lane.own) lane.own.sawEverything = false;
      lane.own = undefined;
    }
    this.batches.unparkAll();
  }

  private admit(waiter: Waiter<never>): boolean {
    const isQueueFull = (waiter.isUrgent ? this.urgent.bytes : this.usual.bytes + this.batches.bytes) >= QUEUE_BYTES;
    if (this.isLogFull || isQueueFull) waiter.reject(isQueueFull ? FAILURES.queueFull : FAILURES.logFull);
    return !this.isLogFull && !isQueueFull;
  }

  private enqueue(call: Call): void {
    const lane = call.waiter?.isUrgent ? this.urgent : this.usual;
    lane.calls.push(call);
    lane.bytes += weighCall(call);
  }

  private packCalls(lane: Lane, maxBytes: number): void {
    let [count, bytes] = [0, 0];
    for (const call of lane.calls) {
      if (bytes >= maxBytes) break;
      count++;
      bytes += weighCall(call);
    }
    const calls = lane.calls.splice(0, count);
    lane.bytes -= bytes;

    lane.own ??= {
      id: `${OWN_CLIENT_PREFIX}${this.context.nextId().toString(36)}`,
      since: this.applier().applied,
      sequence: 0,
      sawEverything: true,
    };
    const { own } = lane;
    const batch: Batch = {
      client: own.id,
      since: own.since,
      sequence: ++own.sequence,
      acknowledged: 0,
      commands: [],
      transient: true,
      mode: '',
    };
    for (const { command } of calls) {
      if (typeof command === 'string') batch.mode = command;
      else batch.commands.push(command);
    }
    const listener: BatchListener = {
      settle: (outcome) => this.settleCalls(lane, own, calls, outcome),
      // Even if nobody waits for it any more, the batches after it need it in the log.
      expire: (nowMs) => {
        for (const call of calls) expireCall(call, nowMs);
        return false;
      },
    };
    this.batches.add(batch, listener, lane === this.urgent);
  }

  private settleCalls(lane: Lane, own: OwnClient, calls: Call[], outcome: BatchOutcome): void {
    if (outcome.kind === 'evicted' && lane.own === own) lane.own = undefined;
    const results = outcome.kind === 'applied' ? splitResults(outcome.results) : [];
    let index = 0;
    for (const call of calls) {
      if (outcome.kind === 'applied') {
        const result = typeof call.command === 'string' ? undefined : results[index++];
        call.waiter?.resolve(result ?? NO_RESULT);
      } else if (outcome.kind !== 'evicted' || !own.sawEverything) call.waiter?.reject(FAILURES.skipped);
      else if (call.waiter) this.enqueue(call);
    }
  }
}

function weighCall({ command }: Call): number {
  return weighCommand(typeof command === 'string' ? NO_RESULT : command);
}

function expireCall(call: Call, nowMs: number): boolean {
  if (call.waiter && expire(call.waiter, nowMs)) call.waiter = undefined;
  return call.waiter === undefined;
}
