import { EventEmitter } from 'node:events';
import type { Command } from '../../../generated/public/synod/v1/Command.js';
import { commandCodec } from '../../../lib/public/commands.js';
import { etcdError } from '../../../lib/public/errors.js';
import { MAX_READ_RESULT_BYTES } from '../../../lib/public/limits.js';
import { WireReader } from '../../../lib/public/wire-reader.js';
import type { WireWriter } from '../../../lib/public/wire-writer.js';
import { Code, RpcError } from '../../../lib/runtime/rpc-error.js';
import type { Machine } from '../core/machine.js';
import { finish, Pace, type Work } from '../core/work.js';
import { Announcer } from './announcer.js';
import { errorResult, FIRST_INTERNAL_FIELD } from './commands/envelope.js';
import { type Answer, LongResult } from './commands/long-result.js';
import { COMMANDS, CommandTable, type KnownCommand } from './commands/table.js';
import type { Unfilled } from './commands/tickets.js';
import type { Contents } from './contents.js';
import { type Alarm, type Control, type Limits, limitsOf, restoringError, setAsideError } from './control/control.js';
import { IncomingSnapshot, type Snapshot, takeSnapshot, type Wanted } from './copies/snapshot.js';
import { DamageError, Disk } from './disk/disk.js';
import { LEARNER_FILE, type Volume } from './disk/volume.js';
import { Health } from './health/health.js';
import { Scanner } from './health/scan.js';
import { type DatabaseHost, type DatabaseSettings, until } from './host.js';
import { ageLogs } from './housekeeping/aging.js';
import { Checkpoints } from './housekeeping/checkpoints.js';
import { compactAutomatically } from './housekeeping/compaction.js';
import type { CommandLog } from './housekeeping/proposals.js';
import { proposeQuotas, quotaAlarms } from './housekeeping/quotas.js';
import { Jobs } from './jobs.js';
import { LeaseExpiry } from './leases/expiry.js';
import { Followers } from './logs/followers.js';
import { type Read, Reader } from './reader.js';
import { StateMachine } from './state-machine.js';
import type { Caller } from './users/users.js';
import type { DatabaseEvents, View } from './view.js';
import { Watches } from './watch/watches.js';

/** Where a snapshot is built until it is whole. */
const INCOMING_FILE = 'incoming.db';
/** The log gets this much of each turn of the event loop. */
const SLICE_MS = 10;

export interface DatabaseOptions {
  /** This learner's name, for its alarms. */
  name: string;
  volume: Volume;
  host: DatabaseHost;
  settings: DatabaseSettings;
  /** Those of this build, unless a test plays another. */
  commands?: readonly KnownCommand[];
}

/** A learner's keys, leases, logs and registers. The log drives it as a `Machine`; the rest is for serving clients. */
export class Database extends EventEmitter<DatabaseEvents> implements Machine, View {
  /** A snapshot replaces it, so do not keep it. */
  machine: StateMachine;
  readonly host: DatabaseHost;
  readonly settings: DatabaseSettings;
  readonly pace: Pace;
  readonly jobs: Jobs;
  readonly health: Health;
  readonly scanner: Scanner;
  readonly watches: Watches;
  readonly followers: Followers;
  private readonly commands: CommandTable;
  private readonly checkpoints: Checkpoints;
  private readonly reader = new Reader();
  private expiry: LeaseExpiry | undefined;
  private readonly announcer: Announcer;
  private closed = false;

  constructor(readonly options: DatabaseOptions) {
    super();
    this.setMaxListeners(0);
    this.host = until(() => this.closed, options.host);
    this.settings = options.settings;
    this.pace = new Pace(this.host, SLICE_MS, this.host.sliceUnits);
    this.jobs = new Jobs(this.host);
    this.commands = new CommandTable(options.commands ?? COMMANDS);
    this.machine = this.openMachine(LEARNER_FILE);
    options.volume.remove(INCOMING_FILE);
    this.health = new Health(options.name, this.host, this.machine.position);
    this.checkpoints = new Checkpoints(this, this.health.alarms);
    this.scanner = new Scanner(() => this.machine.disk, this.host, this.health.alarms);
    this.watches = new Watches(this);
    this.followers = new Followers(this);
    this.announcer = new Announcer(this);
  }

  /** Starts what goes through the log (expiring leases, compacting, aging logs, setting quotas) and scanning for damage. */
  keepHouse(log: CommandLog): void {
    this.expiry = new LeaseExpiry(this, log);
    compactAutomatically(this, log);
    ageLogs(this, log);
    proposeQuotas(this, log);
    this.scanner.start();
  }

  /** Without a checkpoint: what was applied since the last one is learned again after a restart. */
  close(): void {
    this.closed = true;
    this.jobs.close();
    this.contents.retired = true;
    this.machine.disk.close();
  }

  // Commands on their way to the log.

  /** Fails if a client's command must not enter the log. It looks no deeper than it has to. */
  screen(command: Buffer): void {
    if (command.length > this.limits.requestBytes) throw etcdError('requestTooLarge');
    const { rule, request } = this.commands.open(new WireReader(command), this.machine.level);
    if (rule.field >= FIRST_INTERNAL_FIELD) {
      throw new RpcError(Code.PERMISSION_DENIED, `only learners may issue the command ${rule.kind}`);
    }
    rule.screen?.(new WireReader(command, request.position, request.end), this.contents, this.machine.level);
    const noRoom = this.health.alarms.diskFull && rule.whenFull?.(request, this.options.name);
    if (noRoom) throw noRoom;
  }

  ownCommand(command: Command): Buffer {
    const encoded = commandCodec.encode(command);
    this.commands.open(new WireReader(encoded), this.machine.level);
    return encoded;
  }

  // Applying the log. machine.ts says what each of these means.

  knows(command: Buffer): boolean {
    return this.commands.knows(command);
  }

  apply(command: Buffer, slot: number, results: WireWriter, transient?: boolean): Work | undefined {
    const { table } = this.contents.users;
    const work = this.machine.apply(command, slot, results, transient);
    if (this.contents.users.table !== table) this.emit('rights');
    return work;
  }

  pause(): void {
    this.machine.isMidSlot = true;
    this.announcer.changes();
  }

  endSlot(slot: number): void {
    const { tickets, position } = this.machine;
    this.machine.endSlot(slot);
    this.health.applied(slot, position.hash);
    const { last } = tickets;
    if (tickets.size > 0) this.host.after(0, () => tickets.expire(last));
    this.announcer.changes();
  }

  /** What a result of the log stands for. Call it in the turn in which the result came. */
  redeem(result: Buffer): Answer {
    return this.toAnswer(this.machine.tickets.redeem(result) ?? result);
  }

  enterLevel(level: number): void {
    this.machine.enterLevel(level);
  }

  carryRegister(name: string, value: Buffer): void {
    this.contents.registers.add(name, value);
  }

  register(name: string): Buffer | undefined {
    return this.contents.registers.get(name);
  }

  checkpoint(slot: number, records: ReadonlyMap<string, Buffer | null>): boolean {
    return this.checkpoints.store(slot, records);
  }

  get hasMuchUnsaved(): boolean {
    return this.contents.hasMuchUnsaved;
  }

  stored(): { slot: number; records: Map<string, Buffer> } {
    return { slot: this.machine.storedSlot, records: this.machine.storedRecords() };
  }

  // Reading, from the state as it is at this moment.

  /** The encoded result of a command that only reads, all in this turn. */
  read(command: Buffer, caller?: Caller): Buffer {
    return finish(this.readInSlices(command, Pace.endless(), caller));
  }

  *readInSlices(command: Buffer, pace: Pace, caller?: Caller): Work<Buffer> {
    try {
      return yield* this.reader.readWhole(this.machine, this.readOf(command, caller), pace, MAX_READ_RESULT_BYTES);
    } catch (error) {
      const explained = this.explain(error);
      if (explained instanceof RpcError) return errorResult(explained);
      throw error;
    }
  }

  /** For a command that only reads. */
  readOf(command: Buffer, caller?: Caller): Read {
    return (reading) => this.machine.read(command, reading, caller);
  }

  /** A small read is answered at once, and a long one takes turns with the others. Throws its error. */
  answer(read: Read, maxBytes: number, isAbandoned?: () => boolean): Answer | Promise<Answer> {
    const found = this.jobs.read(this.reader.read(this.machine, read, this.jobs.pace, maxBytes), isAbandoned);
    return found instanceof Promise ? found.then((late) => this.toAnswer(late)) : this.toAnswer(found);
  }

  /** Turns damage that a read came upon into an alarm and an error for the client. Other errors stay as they are. */
  explain(error: unknown): unknown {
    if (!(error instanceof DamageError)) return error;
    this.health.alarms.setDamage(error.message);
    return new RpcError(Code.DATA_LOSS, `the data of learner ${this.options.name} is damaged: ask another learner`);
  }

  get contents(): Contents {
    return this.machine.contents;
  }

  get control(): Readonly<Control> {
    return this.machine.control;
  }

  get limits(): Readonly<Limits> {
    return limitsOf(this.control);
  }

  get restoring(): boolean {
    return this.control.restore !== undefined || this.machine.isSetAside;
  }

  /** What to tell a client while `restoring`. */
  get incompleteness(): RpcError | undefined {
    if (this.machine.isSetAside) return setAsideError();
    return this.restoring ? restoringError() : undefined;
  }

  get isMidSlot(): boolean {
    return this.machine.isMidSlot;
  }

  /** Whether clients must be turned away, because the operator has said that a restore is to come. */
  get awaitsRestore(): boolean {
    if (!this.settings.awaitRestore) return false;
    const { contents, control } = this;
    return this.restoring || !(control.restored !== undefined || contents.everUsed || contents.registers.size > 0);
  }

  get diskBytes(): number {
    return this.machine.disk.bytes;
  }

  /** How long a lease has left by this learner's clock. */
  remainingMs(lease: bigint): number {
    return this.expiry?.remainingMs(lease) ?? 0;
  }

  /** Those raised through the log, those of the quotas, and this learner's own. */
  alarms(): Alarm[] {
    return [...this.control.alarms, ...quotaAlarms(this), ...this.health.alarms.list()];
  }

  // Snapshots.

  /** Nothing while slots are applied that no checkpoint holds: ask again on the event `checkpoint`. */
  snapshot({ clusterId, leastSlot }: Wanted): Snapshot | undefined {
    const { isStored, storedSlot } = this.machine;
    if (!isStored) return undefined;
    if (storedSlot < leastSlot) throw new RpcError(Code.UNAVAILABLE, `this learner is only at slot ${storedSlot}`);
    if (this.restoring) throw new RpcError(Code.UNAVAILABLE, 'a restore has begun and not finished');
    // A copy of a wrong state would count as a witness for it.
    if (this.health.doubt) throw new RpcError(Code.UNAVAILABLE, `this learner is in doubt: ${this.health.doubt}`);
    return takeSnapshot(this.machine, clusterId);
  }

  receiveSnapshot(wanted: Wanted): IncomingSnapshot {
    this.options.volume.remove(INCOMING_FILE);
    const incoming = this.openMachine(INCOMING_FILE);
    return new IncomingSnapshot(incoming, wanted, {
      makeRoom: () => {
        const { machine } = this;
        // A small state goes on being served.
        if (machine.isStored && machine.contents.memoryBytes > this.settings.cacheSize) machine.setAside();
      },
      install: () => {
        this.contents.retired = true;
        incoming.disk.replace(this.machine.disk);
        this.machine = incoming;
        this.health.restartAt(incoming.position);
        this.announcer.replacement();
      },
      resume: () => this.takeBack(),
    });
  }

  private *takeBack(): Work {
    if (!this.machine.isSetAside) return;
    yield* this.machine.reload(this.jobs.pace);
    this.announcer.replacement();
  }

  private openMachine(file: string): StateMachine {
    const disk = new Disk(this.options.volume, file);
    try {
      const machine = new StateMachine(disk, this.settings.cacheSize, this.commands, this.pace);
      finish(machine.contents.load(Pace.endless()));
      return machine;
    } catch (error) {
      disk.close();
      throw error;
    }
  }

  private toAnswer(found: Buffer | Unfilled): Answer {
    return Buffer.isBuffer(found) ? found : new LongResult(found.out, found.hold, this);
  }
}
