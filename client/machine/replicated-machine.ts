import { randomBytes } from 'node:crypto';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { type Bytes, toBuffer } from '../bytes.js';
import type { Client } from '../client.js';
import { hasCode, type Outcome, SynodError, wholeNumber } from '../errors.js';
import { checkOptions, type Names } from '../known-options.js';
import type { Log, LogEntry } from '../log.js';
import { CALL_OPTIONS, type CallOptions, READ_OPTIONS } from '../options.js';
import { Outcomes, type OutcomeText, outcomeOf, resultOf } from './outcomes.js';
import { checkVersion, FORMAT_VERSION, SnapshotStore } from './snapshots.js';
import { Waiters } from './waiters.js';

/** Commands and results travel as JSON. */
export interface StateMachine<State, Command, Result> {
  initial(): State;
  /**
   * Changes `state` in place. It must be synchronous and depend on nothing but its arguments: no clock, randomness or
   * I/O. To reject a command, throw before changing anything.
   */
  apply(state: State, command: Command): Result;
  /** With these two, replicas start from a snapshot and the log is trimmed. Without them it is replayed and kept. */
  snapshot?(state: State): Bytes;
  restore?(snapshot: Buffer): State;
}

/** The deadline and the signal are for the start. */
export interface ReplicateOptions extends CallOptions {
  /** Commands between snapshots, or 0 for none but those asked for. The default is 10,000. */
  snapshotEvery?: number;
  /** Told when a snapshot in the background fails, which only lets the log grow, and when the replica has to stop. */
  onError?: (error: unknown) => void;
}

export interface SubmitOptions extends CallOptions {
  /**
   * Makes it safe to submit the command again, at any replica, after an unknown outcome or a crash. Among the last
   * 10,000 commands, one with the same id is not applied again and gets the first one's result.
   */
  id?: string;
}

/** A log entry. */
interface Envelope<Command> {
  version: number;
  id: string;
  command: Command;
}

const REPLICATE_OPTIONS: Names<ReplicateOptions> = { snapshotEvery: true, onError: true, ...CALL_OPTIONS };
const SUBMIT_OPTIONS: Names<SubmitOptions> = { id: true, ...CALL_OPTIONS };
const FOR_EVER = Number.POSITIVE_INFINITY;

/** Runs `machine` over the named log, and resolves once it has caught up. Any number of processes can do the same. */
export function replicate<State, Command, Result>(
  client: Client,
  name: string,
  machine: StateMachine<State, Command, Result>,
  options: ReplicateOptions = {},
): Promise<ReplicatedMachine<State, Command, Result>> {
  checkOptions('replicate', options, REPLICATE_OPTIONS);
  return ReplicatedMachine.start(client, name, machine, options);
}

/** One replica of a state machine. */
export class ReplicatedMachine<State, Command, Result> {
  private state: State;
  /** The next offset to apply. */
  private offset = 0;
  private outcomes = new Outcomes();
  /** By id, the callers here that want an outcome. It can come before the reply to their append. */
  private readonly wanted = new Map<string, { callers: number; outcome?: OutcomeText }>();
  private readonly waiters = new Waiters();
  private readonly snapshots: SnapshotStore;
  private readonly snapshotEvery: number;
  private isSaving = false;
  private readonly idPrefix = randomBytes(9).toString('base64url');
  private submitted = 0;
  private readonly stopping = new AbortController();
  private stopped: ((outcome: Outcome) => SynodError) | undefined;

  private constructor(
    private readonly client: Client,
    private readonly log: Log,
    private readonly machine: StateMachine<State, Command, Result>,
    private readonly options: ReplicateOptions,
    /** Every call names it, because in a restored cluster this state may hold commands that never happened. */
    private readonly clusterId: string,
  ) {
    this.state = machine.initial();
    this.snapshots = new SnapshotStore(client, log.name);
    this.snapshotEvery = wholeNumber('snapshotEvery', options.snapshotEvery ?? 10_000);
  }

  static async start<State, Command, Result>(
    client: Client,
    name: string,
    machine: StateMachine<State, Command, Result>,
    options: ReplicateOptions,
  ): Promise<ReplicatedMachine<State, Command, Result>> {
    if ((machine.snapshot === undefined) !== (machine.restore === undefined)) {
      throw new SynodError('invalid', 'a state machine needs both snapshot and restore, or neither');
    }
    const { timeoutMs, signal } = options;
    const log = client.log(name);
    const clusterId = await client.clusterId({ timeoutMs, signal, clusterId: options.clusterId });
    const replica = new ReplicatedMachine(client, log, machine, options, clusterId);
    try {
      await replica.loadSnapshot({ timeoutMs, signal, clusterId });
      replica.follow().catch((error: unknown) => replica.halt(error));
      const { nextOffset } = await replica.log.info({ timeoutMs, signal, clusterId });
      // A long replay is not a failure, so only a deadline that was asked for bounds it.
      await replica.reach(nextOffset, 'not-applied', timeoutMs ?? FOR_EVER, signal);
      return replica;
    } catch (error) {
      replica.close();
      throw error;
    }
  }

  /** Has every replica apply `command` exactly once, and gives what `apply` returned. */
  async submit(command: Command, options: SubmitOptions = {}): Promise<Result> {
    checkOptions('submit', options, SUBMIT_OPTIONS);
    if (this.stopped !== undefined) throw this.stopped('not-applied');
    const deadlineMs = this.deadlineOf(options);
    const id = String(options.id ?? `${this.idPrefix}${(this.submitted++).toString(36)}`);
    const entry = encode({ version: FORMAT_VERSION, id, command });
    const want = this.wanted.get(id) ?? { callers: 0 };
    this.wanted.set(id, want);
    want.callers++;
    try {
      const offset = await this.log.append(entry, this.bound(options));
      await this.reach(offset + 1, 'unknown', deadlineMs - performance.now(), options.signal);
      // If a snapshot took this replica past the command, the outcome came with it.
      const outcome = want.outcome ?? this.outcomes.get(id);
      if (outcome !== undefined) return resultOf(outcome);
      throw new SynodError('interrupted', 'this replica fell so far behind that the result is gone', 'unknown');
    } finally {
      if (--want.callers === 0) this.wanted.delete(id);
    }
  }

  /** Runs `query` on a state that holds every command submitted anywhere before the call. It must not change it. */
  async read<T>(query: (state: Readonly<State>) => T, options: CallOptions & { stale?: boolean } = {}): Promise<T> {
    checkOptions("a replica's read", options, READ_OPTIONS);
    if (this.stopped !== undefined) throw this.stopped('not-applied');
    if (!options.stale) {
      const deadlineMs = this.deadlineOf(options);
      const { nextOffset } = await this.log.info(this.bound(options));
      await this.reach(nextOffset, 'not-applied', deadlineMs - performance.now(), options.signal);
    }
    return query(this.state);
  }

  /** Stores a snapshot of this replica's state now. */
  async snapshot(options: CallOptions = {}): Promise<void> {
    checkOptions('snapshot', options, CALL_OPTIONS);
    if (this.stopped !== undefined) throw this.stopped('not-applied');
    if (this.machine.snapshot === undefined) throw new SynodError('invalid', 'this state machine has no snapshot');
    const state = toBuffer(this.machine.snapshot(this.state));
    await this.snapshots.save({ offset: this.offset, state, outcomes: this.outcomes.entries() }, this.bound(options));
  }

  /** Stops following the log. The client stays open. */
  close(): void {
    this.stop((outcome) => new SynodError('closed', 'the replica is closed', outcome));
  }

  private async follow(): Promise<void> {
    const patient = this.bound({ signal: this.stopping.signal, timeoutMs: FOR_EVER });
    for (;;) {
      try {
        for await (const entry of this.log.tail({ from: this.offset, ...patient })) this.apply(entry);
      } catch (error) {
        if (!hasCode(error, 'trimmed') || !(await this.loadSnapshot(patient))) throw error;
      }
    }
  }

  private apply(entry: LogEntry): void {
    const envelope = decode<Command>(entry, this.log.name);
    const want = envelope && this.wanted.get(envelope.id);
    if (envelope !== undefined) {
      let outcome = this.outcomes.get(envelope.id);
      if (outcome === undefined) {
        outcome = outcomeOf(() => this.machine.apply(this.state, envelope.command));
        this.outcomes.add(envelope.id, outcome);
      }
      if (want !== undefined) want.outcome ??= outcome;
    }
    this.offset = entry.offset + 1;
    this.waiters.reached(this.offset);
    // The replica whose command it was takes the snapshot, so that one does and not all.
    if (want !== undefined && this.offset % this.snapshotEvery === 0) this.saveInBackground();
  }

  private saveInBackground(): void {
    if (this.isSaving || this.machine.snapshot === undefined) return;
    this.isSaving = true;
    this.snapshot({ signal: this.stopping.signal })
      .catch((error: unknown) => this.stopped === undefined && this.options.onError?.(error))
      .finally(() => {
        this.isSaving = false;
      });
  }

  /** Gives whether there was one ahead of this replica. */
  private async loadSnapshot(options: CallOptions): Promise<boolean> {
    if (this.machine.restore === undefined) return false;
    const snapshot = await this.snapshots.load(options);
    if (snapshot === undefined || snapshot.offset <= this.offset) return false;
    this.state = this.machine.restore(snapshot.state);
    this.outcomes = new Outcomes(snapshot.outcomes);
    this.offset = snapshot.offset;
    this.waiters.reached(this.offset);
    return true;
  }

  private async reach(offset: number, outcome: Outcome, timeoutMs: number, signal?: AbortSignal): Promise<void> {
    if (this.offset >= offset) return;
    if (this.stopped !== undefined) throw this.stopped(outcome);
    await this.waiters.wait(offset, outcome, Math.max(0, timeoutMs), signal);
  }

  private bound({ timeoutMs, signal }: CallOptions): CallOptions {
    return { timeoutMs, signal, clusterId: this.clusterId };
  }

  private deadlineOf({ timeoutMs = this.client.timeoutMs }: CallOptions): number {
    return performance.now() + timeoutMs;
  }

  private halt(cause: unknown): void {
    if (this.stopped !== undefined) return;
    const code = cause instanceof SynodError ? cause.code : 'internal';
    this.stop((outcome) => new SynodError(code, `the replica has stopped: ${messageOf(cause)}`, outcome, { cause }));
    if (code !== 'closed') this.options.onError?.(cause);
  }

  private stop(error: (outcome: Outcome) => SynodError): void {
    this.stopped ??= error;
    this.stopping.abort();
    this.waiters.failAll(this.stopped);
  }
}

function encode<Command>(envelope: Envelope<Command>): string {
  try {
    return JSON.stringify(envelope);
  } catch (cause) {
    throw new SynodError('invalid', `the command cannot be written as JSON: ${messageOf(cause)}`, 'not-applied', {
      cause,
    });
  }
}

/** Every replica skips an entry that something else appended, so that a stray one does not stop them all. */
function decode<Command>(entry: LogEntry, log: string): Envelope<Command> | undefined {
  let envelope: Partial<Envelope<Command>> | null;
  try {
    envelope = JSON.parse(entry.text);
  } catch {
    return undefined;
  }
  if (typeof envelope?.version !== 'number' || typeof envelope.id !== 'string') return undefined;
  checkVersion(`entry ${entry.offset} of ${log}`, envelope.version);
  return envelope as Envelope<Command>;
}
