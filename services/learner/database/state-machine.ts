import { etcdError } from '../../../lib/public/errors.js';
import { MAX_WRITE_RESULT_BYTES } from '../../../lib/public/limits.js';
import { WireReader } from '../../../lib/public/wire-reader.js';
import type { WireWriter } from '../../../lib/public/wire-writer.js';
import { Code, RpcError } from '../../../lib/runtime/rpc-error.js';
import { RESULT_FIELD } from '../core/results.js';
import type { Pace, Work } from '../core/work.js';
import type { Applying } from './commands/command.js';
import { errorResult, FIRST_INTERNAL_FIELD } from './commands/envelope.js';
import { INLINE_BYTES, ResultWriter } from './commands/result-writer.js';
import type { CommandTable } from './commands/table.js';
import { Tickets } from './commands/tickets.js';
import { Contents, type StoredContents } from './contents.js';
import { type Control, initialControl, isRaised, restoringError, setAsideError } from './control/control.js';
import { type Disk, formatAt } from './disk/disk.js';
import { Records } from './disk/records.js';
import { type Hashes, type StateHash, stateHashAt } from './health/state-hash.js';
import { AS_USER_FIELD, readCaller } from './users/as-user.js';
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
  out = new ResultWriter(4096);
  readonly tickets = new Tickets();
  /** A slot has paused, and not ended. */
  isMidSlot = false;
  /** The contents are in the file only, and `contents` stands in for them. */
  isSetAside = false;
  private coreRecords: number;
  private slotResultBytes = 0;
  /** What this slot's results take in memory. */
  private slotInlineBytes = 0;
  /** Ahead of `position` within a slot. */
  private hash: StateHash;
  private readonly meta: Records;
  private readonly core: Records;

  /** Call `contents.load` next. */
  constructor(
    readonly disk: Disk,
    private readonly cacheBytes: number,
    private readonly commands: CommandTable,
    readonly pace: Pace,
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

  get revision(): number {
    const { keys } = this.contents;
    return keys.isWriting ? keys.revision + 1 : keys.revision;
  }

  /** Whether the last checkpoint holds just what is in memory. */
  get isStored(): boolean {
    return this.position.slot === this.storedSlot && !this.isMidSlot && !this.isSetAside;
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

  /** Frees the memory of the contents, which must be stored. */
  setAside(): void {
    const { keys, users } = this.contents;
    this.emptyContents();
    this.contents.keys.revision = keys.revision;
    // Without its users, a learner would let anybody in.
    Object.assign(this.contents, { users });
    this.isSetAside = true;
  }

  *reload(pace: Pace): Work {
    const contents = new Contents(this.disk, this.cacheBytes, readCheckpoint(this.disk)?.contents);
    yield* contents.load(pace);
    this.contents = contents;
    this.isSetAside = false;
  }

  apply(command: Buffer, slot: number, results: WireWriter, transient = false): Work | undefined {
    this.checkLoaded();
    const { hash, out } = this;
    hash.begin(command);
    const maxBytes = this.slotResultBytes < SLOT_RESULT_BYTES ? MAX_WRITE_RESULT_BYTES : SMALL_RESULT_BYTES;
    const measure = this.level < 2 ? 'encoded' : transient ? 'listed' : 'stored';
    out.begin(maxBytes, measure, this.slotInlineBytes < MAX_WRITE_RESULT_BYTES ? INLINE_BYTES : 0);
    this.slot = slot;
    let work: Work | undefined;
    try {
      work = this.run(new WireReader(command), this, false);
    } catch (error) {
      return this.fail(error, results);
    }
    if (work !== undefined || out.absentBytes > 0) return this.goOn(work, results, measure === 'listed');
    this.succeed(results);
    return undefined;
  }

  /** For a command that only reads, outside the log. Throws its error. */
  read(command: Buffer, reading: Applying, caller?: Caller): Work | undefined {
    if (this.isSetAside) throw setAsideError();
    return this.run(new WireReader(command), reading, true, caller);
  }

  endSlot(slot: number): void {
    this.hash.endSlot(slot, this.contents, this.position);
    this.checkLoaded();
    this.position.slot = slot;
    this.slotResultBytes = this.slotInlineBytes = 0;
    this.isMidSlot = false;
  }

  /** One synced transaction. False if there was no room. */
  checkpoint(slot: number, records: ReadonlyMap<string, Buffer | null>): boolean {
    this.checkLoaded();
    let { coreRecords } = this;
    let contents: StoredContents | undefined;
    const expectedBytes = this.contents.prepareToSave();
    const done = this.disk.commit(
      () => {
        this.disk.raiseFormat(formatAt(this.level));
        contents = this.contents.save();
        for (const [name, data] of records) coreRecords += this.core.set(name, data);
        this.meta.setJson('checkpoint', { ...this.position, slot, contents, coreRecords } satisfies Checkpoint);
      },
      expectedBytes,
      this.contents.needsTidying(true),
    );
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

  private checkLoaded(): void {
    if (this.isSetAside) throw new Error('the state could not be loaded again after a snapshot had failed');
  }

  private *goOn(work: Work | undefined, results: WireWriter, mayLeaveGaps: boolean): Work {
    try {
      if (work !== undefined) yield* work;
    } catch (error) {
      return yield* this.fail(error, results);
    }
    if (this.out.absentBytes > 0 && !mayLeaveGaps) yield* this.out.fill(this.pace);
    this.succeed(results);
  }

  private succeed(results: WireWriter): void {
    const { out, contents } = this;
    this.hash.succeeded(out, contents.keys.commit());
    this.slotResultBytes += out.size;
    this.slotInlineBytes += out.length;
    if (out.absentBytes === 0) {
      results.part(RESULT_FIELD, out.buffer, 0, out.length);
      out.reset();
    } else {
      results.bytes(RESULT_FIELD, this.tickets.issue({ out, hold: contents.hold() }));
      this.out = new ResultWriter(4096);
    }
  }

  private *fail(error: unknown, results: WireWriter): Work {
    if (!(error instanceof RpcError)) throw error;
    yield* this.contents.keys.rollBack(this.pace);
    // A result that was given up on has cost as much time as one that was not.
    this.slotResultBytes += this.out.size;
    // Not the message: a release that words an error better must not look like corruption.
    this.hash.failed(error.code);
    results.bytes(RESULT_FIELD, errorResult(error));
  }

  private run(command: WireReader, applying: Applying, readOnly: boolean, caller?: Caller): Work | undefined {
    const { rule, request } = this.commands.open(command, this.level);
    // Only the log is believed on who sent a command.
    if (rule.field === AS_USER_FIELD && !readOnly && caller === undefined) {
      const sender = readCaller(request);
      return this.run(request.message(), applying, false, sender);
    }
    const { out, control } = applying;
    if (readOnly && !rule.onlyReads?.(new WireReader(request.buffer, request.position, request.end))) {
      throw new RpcError(Code.INVALID_ARGUMENT, `${rule.kind} writes, so it needs a batch with a sequence number`);
    }
    checkCommand(this.contents, caller, rule.kind, request);
    if (!rule.controls && control.restore !== undefined) throw restoringError();
    if (!rule.controls && isRaised(control, 'corrupt')) throw etcdError('corrupt');
    const mark = rule.field < FIRST_INTERNAL_FIELD ? out.open(rule.field) : undefined;
    const work = rule.run(request, applying) ?? undefined;
    if (mark === undefined) return work;
    if (work !== undefined) return closeAfter(work, out, mark);
    out.close(mark);
    return undefined;
  }
}

function* closeAfter(work: Work, out: ResultWriter, mark: number): Work {
  yield* work;
  out.close(mark);
}
