import { levelOf } from '../../../lib/paxos/membership.js';
import type { Membership, Value } from '../../../lib/paxos/types.js';
import { entryCodec, positionCodec } from '../../../lib/peer/codec.js';
import type { Batch, Carry, Entry, Mark, ModeSetting } from '../../../lib/peer/messages.js';
import { WireWriter } from '../../../lib/public/wire-writer.js';
import { type BatchOutcome, ClientTable } from './client-table.js';
import type { Context } from './context.js';
import type { Machine } from './machine.js';
import { finish, RECORD_UNITS, unitsFor, type Work } from './work.js';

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
  /** A slot has been begun and not ended, so nothing can be stored. */
  isMidSlot = false;
  readonly clients: ClientTable;
  /** In the stored position. */
  readonly foundMarks: Mark[];
  /** The last part of a carry that was applied with all the parts before it. */
  private carry: Carry | undefined;
  private readonly results = new WireWriter();
  private checkpointedAtMs = 0;
  private owesCheckpoint = false;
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
    // Marks may have come since a snapshot's position was stored.
    this.stored = { markChanges: 0, companion: this.companion };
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

  *apply(value: Value, entry: Entry, onBatch: OnBatch): Work {
    const { machine, clients, results } = this;
    const slot = this.applied + 1;
    this.isMidSlot = true;
    for (const { name, value } of entry.registers) {
      machine.carryRegister(name, value);
      if (machine.pace.spend(RECORD_UNITS)) yield;
    }
    for (const batch of entry.batches) {
      const skipped = clients.screen(batch, slot);
      if (skipped) {
        this.context.host.observe({ kind: skipped.kind === 'early' ? 'reordered' : 'dropped-duplicate' });
        onBatch(batch, skipped);
        continue;
      }
      if (batch.mode) this.mode = { mode: batch.mode, slot };
      for (const command of batch.commands) {
        if (machine.pace.spend(RECORD_UNITS + unitsFor(command.length))) yield;
        const work = machine.apply(command, slot, results, batch.transient);
        if (work) yield* work;
      }
      onBatch(batch, clients.record(batch, slot, results.take()));
    }
    machine.endSlot(slot);
    this.isMidSlot = false;
    this.applied = slot;
    this.unsavedBytes += value.payload.length;
    if (entry.carry) this.onCarry(entry.carry);
    if (value.stop) this.enter(value.stop);
  }

  /** For a recovery, which is one step. */
  applyAtOnce(value: Value, entry: Entry, onBatch: OnBatch): void {
    finish(this.apply(value, entry, onBatch), this.machine.pace);
  }

  /** Applies a value that may never have been chosen. Nothing is stored, and no epoch ends. */
  applySalvaged(value: Value, onBatch: OnBatch): void {
    const entry = { ...decodeEntry(value.payload), carry: undefined };
    this.applyAtOnce({ ...value, stop: undefined }, entry, onBatch);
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
    // To forget another learner in a crash would halve the copies that this one asks for.
    const hasMet = this.companion !== '' && this.stored.companion === '' && this.canStore;
    if (this.hasUnsaved && (hasMet || host.now() - this.checkpointedAtMs >= intervalMs)) this.checkpoint();
  }

  /** What to store of a record in another learner's snapshot. What each has witnessed and met stays its own. */
  adopt(name: string, record: Buffer): Buffer {
    if (name !== POSITION_RECORD) return record;
    const own = { marks: this.context.witness.marks, companion: this.companion };
    return positionCodec.encode({ ...positionCodec.decode(record), ...own });
  }

  /** Slots may follow each other with no tick in between. */
  afterSlot(): void {
    if (this.owesCheckpoint || (this.machine.hasMuchUnsaved && this.canStore)) this.checkpoint();
  }

  /** Replies do not wait for this. What is applied is already synced at a quorum of acceptors. */
  checkpoint(): void {
    this.owesCheckpoint = this.isMidSlot;
    if (this.isMidSlot) return;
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
