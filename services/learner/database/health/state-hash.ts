import { crc32 } from 'node:zlib';
import type { WireWriter } from '../../../../lib/public/wire-writer.js';
import type { Contents } from '../contents.js';
import { RunningHash } from './running-hash.js';

/** The hashes after a slot. Equal on all learners. */
export interface Hashes {
  /** The one that learners compare. */
  hash: number;
  /** Of the commands alone. Absent at level 1. */
  commandHash?: number;
}

/** Follows the commands and what they do, so that learners notice if their states differ. */
export interface StateHash {
  /** Covers the command that was begun last. */
  readonly seed: number;
  begin(command: Buffer): void;
  failed(code: number): void;
  /** `written` is a checksum of the versions of keys that it stored. */
  succeeded(result: WireWriter, written: number): void;
  endSlot(slot: number, contents: Contents, hashes: Hashes): void;
}

export function stateHashAt(level: number, from: Hashes): StateHash {
  return level < 2 ? new ResultHash(from) : new EffectHash(from);
}

/** Level 1 hashes the encoded results, and takes lease ids from that. So at this level no response may ever change. */
class ResultHash implements StateHash {
  private readonly all: RunningHash;
  private readonly summary = Buffer.alloc(40);

  constructor({ hash }: Hashes) {
    this.all = new RunningHash(hash);
  }

  get seed(): number {
    return this.all.value;
  }

  begin(command: Buffer): void {
    this.all.add(command);
  }

  failed(code: number): void {
    this.all.add(Buffer.from(String(code)));
  }

  succeeded(result: WireWriter): void {
    this.all.add(result.buffer, result.length);
  }

  endSlot(slot: number, contents: Contents, hashes: Hashes): void {
    writeTotals(this.summary, slot, contents);
    this.all.add(this.summary);
    hashes.hash = this.all.value;
  }
}

/** From level 2 on: the commands, which of them succeeded, and what they stored. Lease ids rest on the commands alone. */
class EffectHash implements StateHash {
  private readonly commands: RunningHash;
  private readonly summary = Buffer.alloc(64);
  /** Of this slot. */
  private effects = 0;

  constructor({ hash, commandHash = hash }: Hashes) {
    this.commands = new RunningHash(commandHash);
  }

  get seed(): number {
    return this.commands.value;
  }

  begin(command: Buffer): void {
    this.commands.add(command);
  }

  failed(): void {
    this.effects = (Math.imul(this.effects, 31) + 1) | 0;
  }

  succeeded(_result: WireWriter, written: number): void {
    this.effects = (Math.imul(this.effects, 31) + written) | 0;
  }

  endSlot(slot: number, contents: Contents, hashes: Hashes): void {
    const { summary } = this;
    hashes.commandHash = this.commands.value;
    writeTotals(summary, slot, contents);
    summary.writeDoubleBE(contents.keys.history.compacted, 40);
    summary.writeUInt32BE(contents.leases.size, 48);
    summary.writeUInt32BE(contents.logs.size, 52);
    summary.writeUInt32BE(hashes.commandHash, 56);
    summary.writeInt32BE(this.effects ^ (contents.users.encoded?.checksum ?? 0), 60);
    hashes.hash = crc32(summary, hashes.hash);
    this.effects = 0;
  }
}

/** Fills the first 40 bytes. */
function writeTotals(summary: Buffer, slot: number, { keys, keyBytes, logBytes }: Contents): void {
  summary.writeDoubleBE(slot, 0);
  summary.writeDoubleBE(keys.revision, 8);
  summary.writeDoubleBE(keys.size, 16);
  summary.writeDoubleBE(keyBytes, 24);
  summary.writeDoubleBE(logBytes, 32);
}
