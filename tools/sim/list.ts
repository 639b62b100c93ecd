import { commandCodec, resultCodec } from '../../lib/public/commands.js';
import type { Database } from '../../services/learner/database/database.js';
import { Violation } from './agreement.js';

/** The clients share one log of the production database. Each append gives its position, so order shows. */
const LOG = 'list';

/** The item is padded with spaces to `size`. */
export function itemCommand(item: string, size = 0): Buffer {
  return commandCodec.encode({ append: { log: LOG, values: [Buffer.from(item.padEnd(size))] } });
}

export function itemOf(command: Buffer): string {
  return String(commandCodec.decode(command).append?.values[0]).trimEnd();
}

/** From 1. */
export function positionOf(result: Buffer): number {
  const { append, error } = resultCodec.decode(result);
  if (!append) throw new Violation(`agreement: an append is answered with ${JSON.stringify(error)}`);
  return Number(append.offset) + 1;
}

export function lengthOf(database: Database): number {
  return database.contents.logs.get(LOG)?.record.next ?? 0;
}

export function itemsOf(database: Database, from = 0): string[] {
  const items: string[] = [];
  while (from + items.length < lengthOf(database)) {
    const command = commandCodec.encode({ read_log: { log: LOG, offset: from + items.length } });
    const { read_log: page, error } = resultCodec.decode(database.read(command));
    if (!page?.values.length) throw new Violation(`durability: the list cannot be read: ${JSON.stringify(error)}`);
    items.push(...page.values.map((value) => value.toString().trimEnd()));
  }
  return items;
}

/** What any learner has applied, even one that has since lost it. */
export class Ledger {
  readonly items: string[] = [];
  /** By slot. */
  private readonly hashes = new Map<number, number>();
  /** After a recovery, the learners that are still in the replaced cluster. */
  readonly leftBehind = new Set<string>();

  /** Starts again from the state of the learner that has made the recovery. */
  onRecovery(others: string[]): void {
    this.hashes.clear();
    this.items.length = 0;
    for (const name of others) this.leftBehind.add(name);
  }

  onApplied(learner: string, database: Database): void {
    const { slot, hash } = database.machine.position;
    if (slot === 0 || this.leftBehind.has(learner)) return;
    if ((this.hashes.get(slot) ?? hash) !== hash)
      throw new Violation(`agreement: ${learner} has another state at slot ${slot} than was there before`);
    this.hashes.set(slot, hash);
    if (!database.restoring && lengthOf(database) > this.items.length)
      this.items.push(...itemsOf(database, this.items.length));
  }
}
