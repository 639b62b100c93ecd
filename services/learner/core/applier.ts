import type { Membership, Value } from '../../../lib/paxos/types.js';
import { entryCodec, positionCodec } from '../../../lib/peer/codec.js';
import type { Batch, Entry, ModeSetting } from '../../../lib/peer/messages.js';
import { WireWriter } from '../../../lib/public/wire-writer.js';
import { type BatchOutcome, ClientTable } from './client-table.js';
import type { Context } from './context.js';
import type { Machine } from './machine.js';

const POSITION_RECORD = 'position';
/** A checkpoint holds up every call, so while less than this is unsaved they come so many times less often. */
const LITTLE_BYTES = 256 * 1024;
const LITTLE_INTERVALS = 5;

/** Applies chosen values in the order of their slots, and stores how far it has come together with the state. */
export class Applier {
  applied: number;
  /** The last slot that a restart would not have to learn again. */
  durable: number;
  /** The epoch of the next slot. Undefined on a new disk. */
  membership: Membership | undefined;
  mode: ModeSetting | undefined;
  readonly clients: ClientTable;
  private readonly results = new WireWriter();
  private checkpointedAtMs = 0;
  private unsavedBytes = 0;

  constructor(
    private readonly context: Context,
    private readonly machine: Machine,
  ) {
    const { slot, records } = machine.stored();
    const stored = records.get(POSITION_RECORD);
    const position = stored && positionCodec.decode(stored);
    this.applied = this.durable = slot;
    this.membership = position?.membership;
    this.mode = position?.mode;
    this.clients = new ClientTable(context.settings.maxClients, position?.evictedThrough ?? 0, records);
  }

  apply(value: Value, onBatch: (batch: Batch, outcome: BatchOutcome) => void): void {
    const slot = this.applied + 1;
    const entry = decodeEntry(value.payload);
    for (const { name, value } of entry.registers) this.machine.carryRegister(name, value);
    for (const batch of entry.batches) {
      let ran = false;
      const outcome = this.clients.apply(batch, slot, () => {
        ran = true;
        if (batch.mode) this.mode = { mode: batch.mode, slot };
        for (const command of batch.commands) this.machine.apply(command, slot, this.results);
        const results = this.results.finish();
        this.results.reset();
        return results;
      });
      if (!ran) this.context.host.observe({ kind: outcome.kind === 'early' ? 'reordered' : 'dropped-duplicate' });
      onBatch(batch, outcome);
    }
    this.machine.endSlot(slot);
    this.applied = slot;
    this.unsavedBytes += value.payload.length;
    if (value.stop) this.enter(value.stop);
  }

  /** Stored at once: the acceptors of the old epoch may be about to go. */
  enter(membership: Membership): void {
    this.membership = membership;
    this.checkpoint();
  }

  tick(): void {
    const { host, settings } = this.context;
    const intervalMs = settings.checkpointMs * (this.unsavedBytes < LITTLE_BYTES ? LITTLE_INTERVALS : 1);
    if (this.applied > this.durable && host.now() - this.checkpointedAtMs >= intervalMs) this.checkpoint();
  }

  /** Replies do not wait for this. What is applied is already synced at a quorum of acceptors. */
  checkpoint(): void {
    const { membership, mode, clients } = this;
    const records = clients.changes();
    records.set(POSITION_RECORD, positionCodec.encode({ membership, mode, evictedThrough: clients.evictedThrough }));
    if (this.machine.checkpoint(this.applied, records)) {
      clients.markStored();
      this.durable = this.applied;
      this.unsavedBytes = 0;
    }
    this.checkpointedAtMs = this.context.host.now();
  }
}

/** Every learner gets the same bytes, so all of them skip a malformed entry alike, and none is stopped by it. */
function decodeEntry(payload: Buffer): Entry {
  try {
    return entryCodec.decode(payload);
  } catch {
    return { batches: [], registers: [] };
  }
}
