import type { Command, Command__Output } from '../../../generated/public/synod/v1/Command.js';
import type { Result__Output } from '../../../generated/public/synod/v1/Result.js';
import { commandCodec, resultCodec } from '../../../lib/public/commands.js';
import { WireWriter } from '../../../lib/public/wire-writer.js';
import { splitResults } from '../../../services/learner/core/results.js';
import { finish, Pace, type Work } from '../../../services/learner/core/work.js';
import { responseIn, wrapCommand } from '../../../services/learner/database/commands/envelope.js';
import type { Database } from '../../../services/learner/database/database.js';
import { scanFile } from '../../../services/learner/database/health/scan.js';
import { visitAttached } from '../../../services/learner/database/leases/attached.js';
import type { Lease } from '../../../services/learner/database/leases/leases.js';
import { Violation } from '../agreement.js';
import type { World } from '../world.js';
import { AgeWatch } from './model/ages.js';
import { difference } from './model/expected.js';
import { Model } from './model/model.js';

/** No request has this field. It makes each write's bytes its own. */
const SERIAL_FIELD = 999;

/** One call that a client sends through the log. */
export interface Write {
  command: Buffer;
  sentAtMs: number;
  applied?: { slot: number; result: Buffer };
}

interface Applied {
  command: Buffer;
  result: Buffer;
}

/**
 * Sees each command as the first learner applies it, and runs the model on it. That moment lies between a write's call and
 * its answer, so the log is the linearization, and no search for one is needed.
 */
export class Referee {
  /** After the latest command that any learner has applied. */
  readonly model = new Model();
  /** Every command of the log, with the state after it. The first stands for none. */
  private readonly steps = [{ slot: 0, result: Buffer.alloc(0) as Buffer, model: new Model() }];
  /** By slot: the last step up to its end. */
  private readonly ends = [0];
  /** How many commands each database has finished of a slot that has not ended. */
  private readonly begun = new WeakMap<Database, number>();
  private readonly writes = new Map<string, Write>();
  /** By lease: when the latest grant or renewal that took effect was sent. Its holder counts from there. */
  private readonly renewedAtMs = new Map<string, number>();
  private readonly ages = new AgeWatch();
  /** The latest slot that an answer has shown to a client. */
  shownSlot = 0;

  constructor(
    private readonly world: World,
    private readonly note: (what: string) => void,
  ) {}

  /** Call it for each database that a learner opens. */
  observe(learner: string, database: Database): void {
    const [apply, endSlot] = [database.apply.bind(database), database.endSlot.bind(database)];
    const onApplied = (slot: number, applied: Applied): void => this.onApplied(learner, database, slot, applied);
    database.apply = function* (command, slot, results, transient): Work {
      const start = results.length;
      yield* apply(command, slot, results, transient) ?? [];
      onApplied(slot, { command, result: Buffer.from(splitResults(results.view(start))[0] as Buffer) });
    };
    database.endSlot = (slot): void => {
      const step = this.stepOf(database);
      this.ends[slot] ??= step;
      if (this.ends[slot] !== step) throw otherResults(learner, slot);
      this.begun.delete(database);
      endSlot(slot);
    };
    database.on('replaced', () => this.checkContents(`${learner}, from a snapshot,`, database));
    this.checkContents(`${learner}, from its disk,`, database);
  }

  send(command: Command): Write {
    const encoded = commandCodec.encode(command);
    const request = new WireWriter().raw(responseIn(encoded)).uint(SERIAL_FIELD, this.writes.size + 1);
    const write = {
      command: wrapCommand(commandCodec.decode(encoded).kind ?? 'range', request.view()),
      sentAtMs: this.world.clock.nowMs,
    };
    this.writes.set(write.command.toString('latin1'), write);
    return write;
  }

  answered({ applied }: Write, result: Buffer): Result__Output {
    if (!applied?.result.equals(result)) throw new Violation('results: a write is answered with what it did not give');
    this.shownSlot = Math.max(this.shownSlot, applied.slot);
    return resultCodec.decode(result);
  }

  /** Reads outside the log. `leastSlot` is what had been shown when the read began, or 0 if it may be stale. */
  *read(who: string, database: Database, command: Command, leastSlot: number, pace: Pace): Work<Result__Output> {
    const { slot } = database.machine.position;
    if (slot < leastSlot)
      throw new Violation(`linearizability: ${who} reads at slot ${slot}, after ${leastSlot} was seen`);
    const { contents } = database;
    const seen = this.stateOf(database);
    const encoded = commandCodec.encode(command);
    const result = resultCodec.decode(yield* database.readInSlices(encoded, pace));
    if (contents.retired && result.error?.message.includes('replaced')) return result;
    const wrong = seen.model.judge(commandCodec.decode(encoded), slot, result);
    if (wrong) throw new Violation(`results: ${who} reads at slot ${slot}: ${wrong}`);
    if (leastSlot > 0) this.shownSlot = Math.max(this.shownSlot, slot, seen.slot);
    return result;
  }

  /** Everything that the database holds, with the oldest revision that it must still have. */
  checkContents(who: string, database: Database): void {
    const { keys, logs, leases } = this.stateOf(database).model;
    const read = (command: Command): unknown => finish(this.read(who, database, command, 0, Pace.endless()));
    const all = { key: Buffer.from(' '), range_end: Buffer.from('~') };
    for (const revision of [0, Math.max(keys.compacted, 1)]) read({ range: { ...all, revision } });
    for (const log of logs.logs.keys()) read({ read_log: { log } });
    // It throws if it finds damage.
    Array.from(scanFile(database.machine.disk));
    const { contents } = database;
    const keysOf = (lease: Lease): string[] => {
      const found: string[] = [];
      finish(visitAttached(contents.keys, lease, Pace.endless(), ({ key }) => found.push(key)));
      return found;
    };
    const held = [...contents.leases.values()].map((lease) => [lease.id, { ...lease, keys: keysOf(lease) }]);
    const attached = (id: string): string[] =>
      keys.at(keys.revision).flatMap(({ key, lease }) => (lease === id ? [key] : []));
    const wanted = [...leases].map(([id, lease]) => [id, { ...lease, keys: attached(id) }]);
    const wrong = difference(
      { logs: logs.logs.size, leases: leases.size, lease: Object.fromEntries(wanted) },
      { logs: contents.logs.size, leases: held.length, lease: Object.fromEntries(held) },
    );
    if (wrong) throw new Violation(`results: ${who} holds something else: ${wrong}`);
  }

  private stepOf(database: Database): number {
    const { slot } = database.machine.position;
    const end = this.ends[slot];
    if (end === undefined) throw new Violation(`agreement: a learner is at slot ${slot}, which nobody has applied`);
    return end + (this.begun.get(database) ?? 0);
  }

  private stateOf(database: Database): { slot: number; model: Model } {
    return this.steps[this.stepOf(database)] as { slot: number; model: Model };
  }

  private onApplied(learner: string, database: Database, slot: number, applied: Applied): void {
    this.begun.set(database, (this.begun.get(database) ?? 0) + 1);
    const first = this.steps[this.stepOf(database)];
    if (first === undefined) {
      this.onCommand(learner, slot, applied);
      this.steps.push({ slot, result: applied.result, model: this.model.copy() });
    } else if (first.slot !== slot || !first.result.equals(applied.result)) {
      throw otherResults(learner, slot);
    }
  }

  private onCommand(learner: string, slot: number, applied: Applied): void {
    const { model } = this;
    const [command, result] = [commandCodec.decode(applied.command), resultCodec.decode(applied.result)];
    const write = this.writes.get(applied.command.toString('latin1'));
    if (write?.applied) throw new Violation(`exactly once: a ${command.kind} is applied again in slot ${slot}`);
    if (write) write.applied = { slot, result: applied.result };
    const expiring = model.leases.get(command.expire_lease?.id ?? '');

    const wrong = model.judge(command, slot, result);
    if (wrong) throw new Violation(`results: ${learner} applies slot ${slot}: ${wrong}`);
    const { clock, options } = this.world;
    if (this.ages.look(model.logs, clock.nowMs * (1 + (options.drift ?? 0)))) this.note('dropped-by-age');
    const renewed = (result.lease_grant ?? result.lease_renew)?.ID;
    if (write && renewed) this.renewedAtMs.set(renewed, Math.max(write.sentAtMs, this.renewedAtMs.get(renewed) ?? 0));
    if (command.expire_lease && expiring) this.onExpiry(command.expire_lease.id, expiring.ttlSeconds);
    if (!write) this.onHousekeeping(command, result);
  }

  private onExpiry(id: string, ttlSeconds: number): void {
    const { clock, options } = this.world;
    const isSpared = this.model.leases.has(id);
    this.note(isSpared ? 'renewal-beat-expiry' : 'lease-expired');
    const livedMs = clock.nowMs - (this.renewedAtMs.get(id) ?? 0);
    if (isSpared || livedMs * (1 + (options.drift ?? 0)) >= ttlSeconds * 1000) return;
    throw new Violation(`leases: one of ${ttlSeconds} s ends ${Math.round(livedMs)} ms after its renewal was sent`);
  }

  private onHousekeeping({ compact, compact_history, lease_times }: Command__Output, { error }: Result__Output): void {
    if (lease_times?.leases.length) this.note('lease-times-shared');
    if (!(compact ?? compact_history) || error) return;
    this.note('compacted-by-itself');
    const { revision, compacted } = this.model.keys;
    if (revision - compacted >= (this.world.options.database?.historyRevisions ?? 0)) return;
    throw new Violation(`compaction: a learner leaves only ${revision - compacted} revisions`);
  }
}

function otherResults(learner: string, slot: number): Violation {
  return new Violation(`results: ${learner} gets other results in slot ${slot} than were given before`);
}
