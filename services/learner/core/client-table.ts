import { clientRecordCodec } from '../../../lib/peer/codec.js';
import type { Batch, ClientRecord } from '../../../lib/peer/messages.js';
import { countResults, type Results } from './results.js';

/** Results are kept for retries within these bounds. Dropping them changes no state, only what a late retry is told. */
const KEPT_BYTES = 64 * 1024 * 1024;
const KEPT_BYTES_EACH = 24 * 1024 * 1024;
const RESULT_OVERHEAD_BYTES = 100;
const RECORD_PREFIX = 'client/';

export type BatchOutcome =
  /** Now, or earlier with these results, for this user. */
  | { kind: 'applied'; results: Results; user: string | undefined }
  /** Applied earlier; the results are gone. */
  | { kind: 'forgotten' }
  /** Not applied, because an earlier batch of its client has not been. */
  | { kind: 'early' }
  /** Not applied now. Whether it was earlier can no longer be told. */
  | { kind: 'evicted' };

interface Client extends ClientRecord {
  keptBytes: number;
}

const weigh = (results: Results): number => results.length + countResults(results) * RESULT_OVERHEAD_BYTES;

/** Applies each client's batches once and in order, however often and in whatever order they are chosen. */
export class ClientTable {
  /** Both in the order of last use. */
  private readonly clients = new Map<string, Client>();
  private readonly keeping = new Map<string, Client>();
  private keptBytes = 0;
  private lastUse = 0;
  /** Clients that differ from their stored records. */
  private readonly changed = new Set<string>();

  constructor(
    private readonly maxClients: number,
    /** An unknown client that began before this slot may be one that was evicted. */
    public evictedThrough: number,
    records: ReadonlyMap<string, Buffer>,
  ) {
    const stored = [...records]
      .filter(([key]) => key.startsWith(RECORD_PREFIX))
      .map(([key, bytes]) => ({ id: key.slice(RECORD_PREFIX.length), record: clientRecordCodec.decode(bytes) }));
    for (const { id, record } of stored.sort((a, b) => a.record.use - b.record.use)) {
      const client = { ...record, keptBytes: record.kept.reduce((sum, results) => sum + weigh(results), 0) };
      this.clients.set(id, client);
      if (client.keptBytes > 0) this.keeping.set(id, client);
      this.keptBytes += client.keptBytes;
      this.lastUse = record.use;
    }
  }

  /** The outcome of a batch that has been applied already. */
  repeat({ client: id, sequence }: Batch): BatchOutcome | undefined {
    const client = this.clients.get(id);
    if (!client || sequence > client.sequence) return undefined;
    const kept = client.kept[client.kept.length - 1 - (client.sequence - sequence)];
    return kept ? { kind: 'applied', results: kept, user: client.user } : { kind: 'forgotten' };
  }

  /** Nothing if the batch is its client's next: then apply it, and `record` that. */
  screen(batch: Batch, slot: number): BatchOutcome | undefined {
    const repeat = this.repeat(batch);
    if (repeat) return repeat;
    const known = this.clients.get(batch.client);
    if (!known && (batch.since < this.evictedThrough || batch.since >= slot)) return { kind: 'evicted' };
    // It has had answers that this history never gave: it comes from before a restore or a recovery.
    if (batch.acknowledged > (known?.sequence ?? 0)) return { kind: 'evicted' };
    if (known?.user && batch.user && known.user !== batch.user) return { kind: 'evicted' };
    if (batch.sequence !== (known?.sequence ?? 0) + 1) return { kind: 'early' };
    return undefined;
  }

  record(batch: Batch, slot: number, results: Results): BatchOutcome {
    const client = this.clients.get(batch.client) ?? { sequence: 0, lastSlot: 0, use: 0, kept: [], keptBytes: 0 };
    // Authentication was turned off. What is kept must not become everybody's.
    if (client.user && !batch.user) this.forget(batch.client, client, 0, 0);
    client.user = batch.user;
    client.sequence = batch.sequence;
    client.lastSlot = slot;
    client.use = ++this.lastUse;
    this.clients.delete(batch.client);
    this.clients.set(batch.client, client);
    this.changed.add(batch.client);
    if (!batch.transient) this.keep(batch, client, results);
    if (this.clients.size > this.maxClients) this.evictOldest();
    return { kind: 'applied', results, user: batch.user };
  }

  /** The records to store; null for a client that is gone. */
  changes(): Map<string, Buffer | null> {
    const records = new Map<string, Buffer | null>();
    for (const id of this.changed) {
      const client = this.clients.get(id);
      records.set(RECORD_PREFIX + id, client ? clientRecordCodec.encode(client) : null);
    }
    return records;
  }

  markStored(): void {
    this.changed.clear();
  }

  private keep(batch: Batch, client: Client, results: Results): void {
    const bytes = weigh(results);
    client.kept.push(results);
    client.keptBytes += bytes;
    this.keptBytes += bytes;
    this.keeping.delete(batch.client);
    this.keeping.set(batch.client, client);
    this.forget(batch.client, client, batch.sequence - batch.acknowledged, KEPT_BYTES_EACH);
    for (const [id, oldest] of this.keeping) {
      if (this.keptBytes <= KEPT_BYTES) break;
      this.forget(id, oldest, 0, 0);
    }
  }

  /** Drops a client's oldest results until at most so many batches and bytes are left. */
  private forget(id: string, client: Client, batches: number, bytes: number): void {
    while (client.kept.length > Math.max(batches, 0) || client.keptBytes > bytes) {
      const freed = weigh(client.kept.shift() as Results);
      client.keptBytes -= freed;
      this.keptBytes -= freed;
      this.changed.add(id);
    }
    if (client.kept.length === 0) this.keeping.delete(id);
  }

  private evictOldest(): void {
    const [oldest] = this.clients;
    if (!oldest) return;
    const [id, client] = oldest;
    this.forget(id, client, 0, 0);
    this.clients.delete(id);
    this.changed.add(id);
    this.evictedThrough = client.lastSlot;
  }
}
