import { status } from '@grpc/grpc-js';
import type { RestoreStep__Output } from '../../../generated/public/synod/v1/RestoreStep.js';
import { etcdError } from '../../../lib/public/errors.js';
import { MAX_READ_RESULT_BYTES, MAX_WRITE_RESULT_BYTES } from '../../../lib/public/limits.js';
import type { WireWriter } from '../../../lib/public/wire-writer.js';
import { RpcError } from '../../../lib/runtime/rpc-error.js';
import { RESULT_FIELD } from '../core/results.js';
import { errorResult, FIELD_OF, FIRST_INTERNAL_FIELD, openCommand } from './commands/envelope.js';
import { ResultWriter } from './commands/result-writer.js';
import { checkReadOnly, HANDLERS, isControl } from './commands/table.js';
import { Contents, type StoredContents } from './contents.js';
import {
  applyControl,
  type Control,
  decodeCommand,
  initialControl,
  isRaised,
  restoringError,
} from './control/control.js';
import { addPart } from './copies/parts.js';
import { type Disk, formatAt } from './disk/disk.js';
import { Records } from './disk/records.js';
import { RunningHash } from './health/running-hash.js';

/** All results of one slot are in memory together. Once they reach this, only small ones are given. */
const SLOT_RESULT_BYTES = 4 * MAX_WRITE_RESULT_BYTES;
const SMALL_RESULT_BYTES = 4096;

/** Where the machine is in the log. */
export interface Position {
  slot: number;
  /** Of every command and result so far. Equal on all learners at the same slot. */
  hash: number;
  control: Control;
}

/** The one record from which all others are found. */
interface Checkpoint extends Position {
  contents: StoredContents;
  coreRecords: number;
}

/** The deterministic part of a learner: one file's state, and what each command does to it. */
export class StateMachine {
  contents: Contents;
  readonly position: Position;
  /** The slot of the last checkpoint. */
  storedSlot: number;
  private coreRecords: number;
  private slotResultBytes = 0;
  private readonly out = new ResultWriter(4096);
  private readonly summary = Buffer.alloc(40);
  /** Ahead of `position` within a slot. */
  private hash: RunningHash;
  private readonly meta: Records;
  private readonly core: Records;

  constructor(
    readonly disk: Disk,
    private readonly cacheBytes: number,
  ) {
    this.meta = new Records(disk, 'meta');
    this.core = new Records(disk, 'core');
    const data = this.meta.get('checkpoint');
    if (data === undefined && disk.get('SELECT 1 FROM records LIMIT 1')) throw disk.damage('its checkpoint is missing');
    const stored = data && (JSON.parse(data.toString()) as Checkpoint);
    this.contents = new Contents(disk, cacheBytes, stored?.contents);
    this.position = { slot: stored?.slot ?? 0, hash: stored?.hash ?? 0, control: stored?.control ?? initialControl() };
    this.hash = new RunningHash(this.position.hash);
    this.storedSlot = this.position.slot;
    this.coreRecords = stored?.coreRecords ?? 0;
  }

  get keysFull(): boolean {
    const { control } = this.position;
    return this.contents.keyBytes >= control.keyQuotaBytes || isRaised(control, 'no_space');
  }

  get logsFull(): boolean {
    const { control } = this.position;
    return this.contents.logBytes >= control.logQuotaBytes || isRaised(control, 'no_space');
  }

  get level(): number {
    return this.position.control.level ?? 1;
  }

  enterLevel(level: number): void {
    if (level > this.level) this.position.control.level = level;
  }

  /** For contents that were copied from another learner. */
  resumeAt(position: Position): void {
    Object.assign(this.position, position);
    this.hash = new RunningHash(position.hash);
  }

  apply(command: Buffer, slot: number, results: WireWriter): void {
    const { hash, out } = this;
    hash.add(command);
    out.reset().maxBytes = this.slotResultBytes < SLOT_RESULT_BYTES ? MAX_WRITE_RESULT_BYTES : SMALL_RESULT_BYTES;
    try {
      this.run(command, slot, false);
    } catch (error) {
      this.contents.keys.rollBack();
      if (!(error instanceof RpcError)) throw error;
      // A result that was given up on has cost as much time as one that was not.
      this.slotResultBytes += out.length;
      // Only the code: a release that words an error better must not look like corruption.
      hash.add(Buffer.from(String(error.code)));
      results.bytes(RESULT_FIELD, errorResult(error));
      return;
    }
    this.contents.keys.commit();
    this.slotResultBytes += out.length;
    hash.add(out.buffer, out.length);
    results.part(RESULT_FIELD, out.buffer, 0, out.length);
  }

  /** Answers a command that only reads, outside the log. Throws its error. */
  read(command: Buffer): Buffer {
    this.out.reset().maxBytes = MAX_READ_RESULT_BYTES;
    this.run(command, this.position.slot, true);
    const result = this.out.finish();
    this.out.reset();
    return result;
  }

  endSlot(slot: number): void {
    const { summary, position, contents } = this;
    summary.writeDoubleBE(slot, 0);
    summary.writeDoubleBE(contents.keys.revision, 8);
    summary.writeDoubleBE(contents.keys.index.live, 16);
    summary.writeDoubleBE(contents.keyBytes, 24);
    summary.writeDoubleBE(contents.logBytes, 32);
    this.hash.add(summary);
    position.hash = this.hash.value;
    position.slot = slot;
    this.slotResultBytes = 0;
  }

  /** One synced transaction. False if there was no room. */
  checkpoint(slot: number, records: ReadonlyMap<string, Buffer | null>): boolean {
    let { coreRecords } = this;
    let contents: StoredContents | undefined;
    const expectedBytes = this.contents.prepareToSave();
    const done = this.disk.commit(() => {
      this.disk.raiseFormat(formatAt(this.level));
      contents = this.contents.save();
      for (const [name, data] of records) coreRecords += this.core.set(name, data);
      this.meta.setJson('checkpoint', { ...this.position, slot, contents, coreRecords } satisfies Checkpoint);
    }, expectedBytes);
    if (!done || contents === undefined) return false;
    this.contents.saved(contents);
    this.coreRecords = coreRecords;
    this.position.slot = slot;
    this.storedSlot = slot;
    return true;
  }

  storedRecords(): Map<string, Buffer> {
    return new Map(this.core.load(this.coreRecords));
  }

  private run(command: Buffer, slot: number, readOnly: boolean): void {
    const { kind, request } = openCommand(command);
    const { contents, hash, out, keysFull, logsFull } = this;
    const { control } = this.position;
    if (readOnly) checkReadOnly(kind, request);
    if (isControl(kind)) {
      const decoded = decodeCommand(command);
      if (decoded.restore) this.restore(decoded.restore, slot);
      else applyControl(control, decoded);
      return;
    }
    if (control.restore !== undefined) throw restoringError();
    if (isRaised(control, 'corrupt')) throw etcdError('corrupt');
    const field = FIELD_OF[kind];
    const mark = field < FIRST_INTERNAL_FIELD ? out.open(field) : undefined;
    HANDLERS[kind](request, { contents, slot, hash, keysFull, logsFull, out });
    if (mark !== undefined) out.close(mark);
  }

  private restore({ id, index, step, part }: RestoreStep__Output, slot: number): void {
    const { control } = this.position;
    if (step === 'begin') {
      if (control.restore !== undefined) {
        this.contents.retired = true;
        this.contents = new Contents(this.disk, this.cacheBytes);
      } else if (this.contents.everUsed) {
        throw notEmptyError();
      }
      control.restore = { id, next: 1 };
      return;
    }
    const { restore } = control;
    if (restore?.id !== id || restore.next !== Number(index)) {
      throw new RpcError(status.ABORTED, 'another restore took over, or a step of this one was lost');
    }
    // No further step fits if this one fails halfway.
    restore.next = -1;
    if (part !== undefined) addPart(this.contents, part, slot);
    restore.next = Number(index) + 1;
    if (step === 'finish') control.restore = undefined;
  }
}

export function notEmptyError(): RpcError {
  return new RpcError(
    status.FAILED_PRECONDITION,
    'the cluster is not empty: restore into a new one, which has never held a key, a lease, a log or a register',
  );
}
