import type { WireWriter } from '../../lib/public/wire-writer.js';
import type { Machine } from '../../services/learner/core/machine.js';
import { RESULT_FIELD } from '../../services/learner/core/results.js';

interface Checkpoint {
  slot: number;
  items: readonly string[];
  registers: ReadonlyMap<string, Buffer>;
  records: ReadonlyMap<string, Buffer>;
}

/** A command is an item's name, padded with spaces at will. */
export function itemCommand(item: string, size = 0): Buffer {
  return Buffer.from(item.padEnd(size));
}

/** The simulator's state machine: one list. Each command adds an item and returns the new length, so order shows. */
export class ListMachine implements Machine {
  items: string[] = [];
  /** While true, checkpoints fail. */
  isFull = false;
  private registers = new Map<string, Buffer>();
  private disk: Checkpoint = { slot: 0, items: [], registers: new Map(), records: new Map() };

  apply(command: Buffer, _slot: number, results: WireWriter): void {
    results.latin1(RESULT_FIELD, String(this.items.push(command.toString().trimEnd())));
  }

  knows(): boolean {
    return true;
  }

  enterLevel(): void {}

  endSlot(): void {}

  carryRegister(name: string, value: Buffer): void {
    if (!this.registers.has(name)) this.registers.set(name, value);
  }

  register(name: string): Buffer | undefined {
    return this.registers.get(name);
  }

  checkpoint(slot: number, changes: ReadonlyMap<string, Buffer | null>): boolean {
    if (this.isFull) return false;
    const records = new Map(this.disk.records);
    for (const [key, record] of changes) {
      if (record) records.set(key, record);
      else records.delete(key);
    }
    this.disk = { slot, items: [...this.items], registers: new Map(this.registers), records };
    return true;
  }

  stored(): { slot: number; records: Map<string, Buffer> } {
    return { slot: this.disk.slot, records: new Map(this.disk.records) };
  }

  get storedSlot(): number {
    return this.disk.slot;
  }

  /** Falls back to the last checkpoint. */
  crash(): void {
    this.items = [...this.disk.items];
    this.registers = new Map(this.disk.registers);
  }

  installSnapshotOf(peer: ListMachine): void {
    this.disk = peer.disk;
    this.crash();
  }
}
