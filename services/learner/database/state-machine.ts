import { etcdError } from '../../../lib/public/errors.js';
import { MAX_READ_RESULT_BYTES, MAX_WRITE_RESULT_BYTES } from '../../../lib/public/limits.js';
import { WireReader } from '../../../lib/public/wire-reader.js';
import type { WireWriter } from '../../../lib/public/wire-writer.js';
import { Code, RpcError } from '../../../lib/runtime/rpc-error.js';
import { RESULT_FIELD } from '../core/results.js';
import type { Applying } from './commands/command.js';
import { errorResult, FIRST_INTERNAL_FIELD } from './commands/envelope.js';
import { ResultWriter } from './commands/result-writer.js';
import type { CommandTable } from './commands/table.js';
import { Contents, type StoredContents } from './contents.js';
import { type Control, initialControl, isRaised, restoringError } from './control/control.js';
import { type Disk, formatAt } from './disk/disk.js';
import { Records } from './disk/records.js';
import { type Hashes, type StateHash, stateHashAt } from './health/state-hash.js';
import { AS_USER_FIELD, readAsUser } from './users/as-user.js';
import { checkCommand } from './users/needs.js';
import type { Caller } from './users/users.js';

/** All results of one slot are in memory together. Once they reach this, only small ones are given. */
const SLOT_RESULT_BYTES = 4 * MAX_WRITE_RESULT_BYTES;
const SMALL_RESULT_BYTES = 4096;

/** Where the machine is in the log. */
export interface Position extends Hashes {
  slot: number;
  control: Control;
}

/** The one record from which all others are found. */
export interface Checkpoint extends Position {
  contents: StoredContents;
  coreRecords: number;
}

/** Nothing for a new file. */
export function readCheckpoint(disk: Disk): Checkpoint | undefined {
  const data = new Records(disk, 'meta').get('checkpoint');
  if (data === undefined && disk.get('SELECT 1 FROM records LIMIT 1')) throw disk.damage('its checkpoint is missing');
  return data && (JSON.parse(data.toString()) as Checkpoint);
}

/** The deterministic part of a learner: one file's state, and what each command does to it. */
export class StateMachine implements Applying {
  contents: Contents;
  readonly position: Position;
  /** The slot of the last checkpoint. */
  storedSlot: number;
  /** Of the command that is being applied. */
  slot = 0;
  readonly out = new ResultWriter(4096);
  private coreRecords: number;
  private slotResultBytes = 0;
  /** Ahead of `position` within a slot. */
  private hash: StateHash;
  private readonly meta: Records;
  private readonly core: Records;

  constructor(
    readonly disk: Disk,
    private readonly cacheBytes: number,
    private readonly commands: CommandTable,
  ) {
    this.meta = new Records(disk, 'meta');
    this.core = new Records(disk, 'core');
    const stored = readCheckpoint(disk);
    this.contents = new Contents(disk, cacheBytes, stored?.contents);
    const { slot = 0, hash = 0, control = initialControl(), commandHash } = stored ?? {};
    this.position = { slot, hash, control, commandHash };
    this.hash = stateHashAt(this.level, this.position);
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

  get control(): Control {
    return this.position.control;
  }

  get seed(): number {
    return this.hash.seed;
  }

  get level(): number {
    return this.position.control.level ?? 1;
  }

  enterLevel(level: number): void {
    if (level <= this.level) return;
    this.control.level = level;
    this.hash = stateHashAt(level, this.position);
  }

  emptyContents(): void {
    const { table } = this.contents.users;
    this.contents.retired = true;
    this.contents = new Contents(this.disk, this.cacheBytes);
    // A restore that starts over must not open the door.
    this.contents.users.adopt(table);
  }

  /** For contents that were copied from another learner. */
  resumeAt(position: Position): void {
    Object.assign(this.position, position);
    this.hash = stateHashAt(this.level, position);
  }

  apply(command: Buffer, slot: number, results: WireWriter): void {
    const { hash, out } = this;
    hash.begin(command);
    const maxBytes = this.slotResultBytes < SLOT_RESULT_BYTES ? MAX_WRITE_RESULT_BYTES : SMALL_RESULT_BYTES;
    out.begin(maxBytes, this.level < 2 ? 'encoded' : 'stored');
    try {
      this.run(command, slot, false);
    } catch (error) {
      this.contents.keys.rollBack();
      if (!(error instanceof RpcError)) throw error;
      // A result that was given up on has cost as much time as one that was not.
      this.slotResultBytes += out.size;
      // Not the message: a release that words an error better must not look like corruption.
      hash.failed(error.code);
      results.bytes(RESULT_FIELD, errorResult(error));
      return;
    }
    hash.succeeded(out, this.contents.keys.commit());
    this.slotResultBytes += out.size;
    results.part(RESULT_FIELD, out.buffer, 0, out.length);
  }

  /** Answers a command that only reads, outside the log. Throws its error. */
  read(command: Buffer, caller?: Caller): Buffer {
    this.out.begin(MAX_READ_RESULT_BYTES, 'encoded');
    this.run(command, this.position.slot, true, caller);
    const result = this.out.finish();
    this.out.reset();
    return result;
  }

  endSlot(slot: number): void {
    this.hash.endSlot(slot, this.contents, this.position);
    this.position.slot = slot;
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

  private run(command: Buffer, slot: number, readOnly: boolean, caller?: Caller): void {
    const { rule, request } = this.commands.open(command, this.level);
    // Only the log is believed on who sent a command.
    if (rule.field === AS_USER_FIELD && !readOnly && caller === undefined) {
      const sender = readAsUser(request);
      this.run(sender.command, slot, false, sender);
      return;
    }
    const { out, control } = this;
    if (readOnly && !rule.onlyReads?.(new WireReader(command, request.position, request.end))) {
      throw new RpcError(Code.INVALID_ARGUMENT, `${rule.kind} writes, so it needs a batch with a sequence number`);
    }
    checkCommand(this.contents, caller, rule.kind, request);
    if (!rule.controls && control.restore !== undefined) throw restoringError();
    if (!rule.controls && isRaised(control, 'corrupt')) throw etcdError('corrupt');
    this.slot = slot;
    const mark = rule.field < FIRST_INTERNAL_FIELD ? out.open(rule.field) : undefined;
    rule.run(request, this);
    if (mark !== undefined) out.close(mark);
  }
}
