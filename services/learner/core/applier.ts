import { levelOf } from '../../../lib/paxos/membership.js';
import type { Membership, Value } from '../../../lib/paxos/types.js';
import { entryCodec, positionCodec } from '../../../lib/peer/codec.js';
import type { Batch, Carry, Entry, Mark, ModeSetting } from '../../../lib/peer/messages.js';
import { WireWriter } from '../../../lib/public/wire-writer.js';
import { type BatchOutcome, ClientTable } from './client-table.js';
import type { Context } from './context.js';
import type { Machine } from './machine.js';

export const POSITION_RECORD = 'position';
/** A checkpoint holds up every call, so while less than this is unsaved they come so many times less often. */
const LITTLE_BYTES = 256 * 1024;
const LITTLE_INTERVALS = 5;

type OnBatch = (batch: Batch, outcome: BatchOutcome) => void;

/** Applies chosen values in the order of their slots, and stores how far it has come together with the state. */
export class Applier {
  applied: number;
  /** The last slot that a restart would not have to learn again. */
  durable: number;
  /** The epoch of the next slot. Undefined on a new disk. */
  membership: Membership | undefined;
  mode: ModeSetting | undefined;
  /** Kept for `PeerLearners`. */
  companion: string;
  /** False while checkpoints fail. */
  canStore = true;
  readonly clients: ClientTable;
  /** In the stored position. After a snapshot they are another learner's. */
  readonly foundMarks: Mark[];
  /** The last part of a carry that was applied with all the parts before it. */
  private carry: Carry | undefined;
  private readonly results = new WireWriter();
  private checkpointedAtMs = 0;
  private unsavedBytes = 0;
  private stored: { markChanges: number; companion: string };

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
    this.carry = position?.carry;
    this.foundMarks = position?.marks ?? [];
    this.companion = position?.companion ?? '';
    this.stored = { markChanges: context.witness.changes, companion: this.companion };
  }

  /** The id of the latest carry, if all its parts are applied. */
  get carried(): string {
    return this.carry && this.carry.part === this.carry.parts ? this.carry.id : '';
  }

  get hasUnsaved(): boolean {
    const { markChanges, companion } = this.stored;
    if (!this.membership) return false;
    return this.applied > this.durable || this.context.witness.changes > markChanges || this.companion !== companion;
  }

  /** Undefined if the value needs a newer release. At level 1 any bytes could be sent, and each got its error result. */
  read(value: Value): Entry | undefined {
    const entry = decodeEntry(value.payload);
    if (levelOf(value.stop) > this.context.settings.release.level) return undefined;
    if (levelOf(this.membership) === 1) return entry;
    for (const { commands } of entry.batches)
      for (const command of commands) if (!this.machine.knows(command)) return undefined;
    return entry;
  }

  apply(value: Value, entry: Entry, onBatch: OnBatch): void {
    const slot = this.applied + 1;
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
    if (entry.carry) this.onCarry(entry.carry);
    if (value.stop) this.enter(value.stop);
  }

  /** Applies a value that may never have been chosen. Nothing is stored, and no epoch ends. */
  applySalvaged(value: Value, onBatch: OnBatch): void {
    this.apply({ ...value, stop: undefined }, { ...decodeEntry(value.payload), carry: undefined }, onBatch);
    if (value.stop) this.machine.enterLevel(levelOf(value.stop));
  }

  /** Stored at once: the acceptors of the old epoch may be about to go. */
  enter(membership: Membership): void {
    this.membership = membership;
    this.carry = undefined;
    this.machine.enterLevel(levelOf(membership));
    this.checkpoint();
  }

  tick(): void {
    const { host, settings } = this.context;
    const intervalMs = settings.checkpointMs * (this.unsavedBytes < LITTLE_BYTES ? LITTLE_INTERVALS : 1);
    if (this.hasUnsaved && host.now() - this.checkpointedAtMs >= intervalMs) this.checkpoint();
  }

  /** Replies do not wait for this. What is applied is already synced at a quorum of acceptors. */
  checkpoint(): void {
    const { membership, mode, carry, companion, clients } = this;
    const { marks, changes } = this.context.witness;
    const position = { membership, mode, evictedThrough: clients.evictedThrough, carry, marks, companion };
    const records = clients.changes().set(POSITION_RECORD, positionCodec.encode(position));
    this.canStore = this.machine.checkpoint(this.applied, records);
    if (this.canStore) {
      clients.markStored();
      this.stored = { markChanges: changes, companion };
      this.durable = this.applied;
      this.unsavedBytes = 0;
    }
    this.checkpointedAtMs = this.context.host.now();
  }

  /** A whole carry is stored at once, since the log pauses until learners have confirmed it. */
  private onCarry(next: Carry): void {
    const follows = next.part === 1 || (this.carry?.id === next.id && this.carry.part === next.part - 1);
    this.carry = follows ? next : undefined;
    if (this.carried) this.checkpoint();
  }
}

/** Every learner gets the same bytes, so all of them skip a malformed entry alike, and none is stopped by it. */
export function decodeEntry(payload: Buffer): Entry {
  try {
    return entryCodec.decode(payload);
  } catch {
    return { batches: [], registers: [] };
  }
}
