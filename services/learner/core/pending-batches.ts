import { entryCodec } from '../../../lib/peer/codec.js';
import type { Batch } from '../../../lib/peer/messages.js';
import type { BatchOutcome } from './client-table.js';
import type { Context } from './context.js';
import type { ValueSender } from './value-sender.js';

/** A value takes batches until it is this large. */
export const VALUE_BYTES = 1024 * 1024;
const COMMAND_OVERHEAD_BYTES = 128;

/** Whoever waits for a batch. */
export interface BatchListener {
  settle(outcome: Exclude<BatchOutcome, { kind: 'early' }>): void;
  /** Fails whoever has waited too long. Returns true if the batch need no longer be sent. */
  expire(nowMs: number): boolean;
}

interface Pending {
  batch: Batch;
  bytes: number;
  listeners: BatchListener[];
  /** `parked`: it would be chosen before an earlier batch of its client, so it waits for that one. */
  state: 'queued' | 'sent' | 'parked';
}

const keyOf = (client: string, sequence: number): string => `${sequence} ${client}`;

export function weighCommand(command: Buffer): number {
  return command.length + COMMAND_OVERHEAD_BYTES;
}

/** The batches that this learner has taken on: packs them into values, and follows each until it is applied. */
export class PendingBatches {
  bytes = 0;
  private readonly pending = new Map<string, Pending>();
  private queue: Pending[] = [];

  constructor(
    private readonly context: Context,
    private readonly sender: ValueSender,
  ) {}

  get size(): number {
    return this.pending.size;
  }

  /** An urgent batch goes into the next value. */
  add(batch: Batch, listener: BatchListener, isUrgent = false): void {
    const key = keyOf(batch.client, batch.sequence);
    const known = this.pending.get(key);
    const bytes = known
      ? COMMAND_OVERHEAD_BYTES
      : batch.commands.reduce((sum, command) => sum + weighCommand(command), COMMAND_OVERHEAD_BYTES);
    const pending = known ?? { batch, bytes: 0, listeners: [], state: 'queued' };
    pending.listeners.push(listener);
    pending.bytes += bytes;
    this.bytes += bytes;
    if (known) return;
    this.pending.set(key, pending);
    if (isUrgent) this.queue.unshift(pending);
    else this.queue.push(pending);
  }

  /** Sends one value, if anything is queued. */
  sendValue(): boolean {
    const batches: Batch[] = [];
    let [taken, bytes, commands] = [0, 0, 0];
    for (const pending of this.queue) {
      if (bytes >= VALUE_BYTES) break;
      taken++;
      const { batch } = pending;
      if (pending.state !== 'queued' || this.pending.get(keyOf(batch.client, batch.sequence)) !== pending) continue;
      pending.state = this.pending.get(keyOf(batch.client, batch.sequence - 1))?.state === 'parked' ? 'parked' : 'sent';
      if (pending.state === 'parked') continue;
      batches.push(batch);
      bytes += pending.bytes;
      commands += batch.commands.length;
    }
    this.queue.splice(0, taken);
    if (batches.length === 0) return false;
    this.sender.send(entryCodec.encode({ batches, registers: [] }));
    this.context.host.observe({ kind: 'sent-value', commands });
    return true;
  }

  /** For every batch in the log, whichever learner sent it. */
  onOutcome({ client, sequence }: Batch, outcome: BatchOutcome): void {
    if (this.pending.size === 0) return;
    const key = keyOf(client, sequence);
    const pending = this.pending.get(key);
    if (outcome.kind === 'early') {
      if (pending?.state === 'sent') pending.state = 'parked';
      return;
    }
    if (pending) this.remove(key, pending);
    for (const listener of pending?.listeners ?? []) listener.settle(outcome);
    this.unpark(client, sequence + 1);
  }

  expire(nowMs: number): void {
    for (const [key, pending] of this.pending) {
      pending.listeners = pending.listeners.filter((listener) => !listener.expire(nowMs));
      if (pending.listeners.length === 0) this.remove(key, pending);
    }
    this.queue = this.queue.filter(({ listeners }) => listeners.length > 0);
  }

  /** After a snapshot, what a parked batch waits for may have passed unseen. */
  unparkAll(): void {
    for (const { batch } of this.pending.values()) this.unpark(batch.client, batch.sequence);
  }

  /** Later batches that are still on their way would come too early as well, so they go again behind the parked one. */
  private unpark(client: string, from: number): void {
    if (this.pending.get(keyOf(client, from))?.state !== 'parked') return;
    const again: Pending[] = [];
    for (let sequence = from; ; sequence++) {
      const pending = this.pending.get(keyOf(client, sequence));
      if (!pending || pending.state === 'queued') break;
      pending.state = 'queued';
      again.push(pending);
    }
    this.queue = again.concat(this.queue);
  }

  private remove(key: string, pending: Pending): void {
    this.pending.delete(key);
    this.bytes -= pending.bytes;
  }
}
