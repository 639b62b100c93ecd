import type { Command, Command__Output } from '../../../generated/public/synod/v1/Command.js';
import type { Result__Output } from '../../../generated/public/synod/v1/Result.js';
import { commandCodec, resultCodec } from '../../../lib/public/commands.js';
import { WireWriter } from '../../../lib/public/wire-writer.js';
import { splitResults } from '../../../services/learner/core/results.js';
import type { Work } from '../../../services/learner/core/work.js';
import { responseIn, wrapCommand } from '../../../services/learner/database/commands/envelope.js';
import type { Database } from '../../../services/learner/database/database.js';
import { scanFile } from '../../../services/learner/database/health/scan.js';
import { Violation } from '../agreement.js';
import type { World } from '../world.js';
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
 * Sees each slot as the first learner applies it, and runs the model on it. That moment lies between a write's call and
 * its answer, so the log is the linearization, and no search for one is needed.
 */
export class Referee {
  /** After the latest slot that any learner has applied. */
  readonly model = new Model();
  private readonly slots: { model: Model; applied: Applied[] }[] = [{ model: new Model(), applied: [] }];
  private readonly writes = new Map<string, Write>();
  /** By lease: when the latest grant or renewal that took effect was sent. Its holder counts from there. */
  private readonly renewedAtMs = new Map<string, number>();
  /** The latest slot that an answer has shown to a client. */
  shownSlot = 0;

  constructor(
    private readonly world: World,
    private readonly note: (what: string) => void,
  ) {}

  /** Call it for each database that a learner opens. */
  observe(learner: string, database: Database): void {
    const [apply, endSlot] = [database.apply.bind(database), database.endSlot.bind(database)];
    let applied: Applied[] = [];
    database.apply = function* (command, slot, results, transient): Work {
      const start = results.length;
      yield* apply(command, slot, results, transient) ?? [];
      applied.push({ command, result: Buffer.from(splitResults(results.view(start))[0] as Buffer) });
    };
    database.endSlot = (slot): void => {
      this.onSlot(learner, slot, applied);
      applied = [];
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
  read(who: string, database: Database, command: Command, leastSlot: number): Result__Output {
    const { slot } = database.machine.position;
    if (slot < leastSlot)
      throw new Violation(`linearizability: ${who} reads at slot ${slot}, after ${leastSlot} was seen`);
    const encoded = commandCodec.encode(command);
    const result = resultCodec.decode(database.read(encoded));
    const wrong = this.modelAt(slot).judge(commandCodec.decode(encoded), slot, result);
    if (wrong) throw new Violation(`results: ${who} reads at slot ${slot}: ${wrong}`);
    if (leastSlot > 0) this.shownSlot = Math.max(this.shownSlot, slot);
    return result;
  }

  /** Everything that the database holds, with the oldest revision that it must still have. */
  checkContents(who: string, database: Database): void {
    const { keys, logs, leases } = this.modelAt(database.machine.position.slot);
    const all = { key: Buffer.from(' '), range_end: Buffer.from('~') };
    for (const revision of [0, Math.max(keys.compacted, 1)])
      this.read(who, database, { range: { ...all, revision } }, 0);
    for (const log of logs.logs.keys()) this.read(who, database, { read_log: { log } }, 0);
    // It throws if it finds damage.
    Array.from(scanFile(database.machine.disk));
    const { contents } = database;
    const held = [...contents.leases.values()].map((lease) => [lease.id, { ...lease, keys: [...lease.keys].sort() }]);
    const attached = (id: string): string[] =>
      keys.at(keys.revision).flatMap(({ key, lease }) => (lease === id ? [key] : []));
    const wanted = [...leases].map(([id, lease]) => [id, { ...lease, keys: attached(id) }]);
    const wrong = difference(
      { logs: logs.logs.size, leases: leases.size, lease: Object.fromEntries(wanted) },
      { logs: contents.logs.size, leases: held.length, lease: Object.fromEntries(held) },
    );
    if (wrong) throw new Violation(`results: ${who} holds something else: ${wrong}`);
  }

  private modelAt(slot: number): Model {
    const known = this.slots[slot];
    if (!known) throw new Violation(`agreement: a learner is at slot ${slot}, which nobody has applied`);
    return known.model;
  }

  private onSlot(learner: string, slot: number, applied: Applied[]): void {
    const first = this.slots[slot]?.applied;
    if (first === undefined) {
      for (const each of applied) this.onCommand(learner, slot, each);
      this.slots[slot] = { model: this.model.copy(), applied };
    } else if (first.length !== applied.length || first.some(({ result }, at) => !applied[at]?.result.equals(result))) {
      throw new Violation(`results: ${learner} gets other results in slot ${slot} than were given before`);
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
