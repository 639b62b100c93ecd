import { crc32 } from 'node:zlib';
import type { PullResponse } from '../../../../generated/peer/synod/peer/v1/PullResponse.js';
import type { Work } from '../../core/work.js';
import { formatAt, NEWEST_FORMAT } from '../disk/disk.js';
import type { Position, StateMachine } from '../state-machine.js';
import { addPart, copyContents } from './parts.js';

// A whole learner as a sequence of pieces, and back: a head, the core's records, the parts of the contents, an end.

const COMMIT_BYTES = 2 * 1024 * 1024;

export type Piece = PullResponse;

/** What the receiver asks of a snapshot. */
export interface Wanted {
  clusterId: string;
  leastSlot: number;
  /** Gives what to store of each of the core's records, if not the record itself. */
  adopt?(name: string, record: Buffer): Buffer;
}

export interface Snapshot {
  slot: number;
  /** Each step takes a bounded time, and the state may change in between. */
  pieces: Iterable<Piece>;
  /** Until this is called, nothing that compaction or trimming freed is cleaned up. */
  release(): void;
}

interface Head {
  version: number;
  clusterId: string;
  position: Position;
  /** The receiver must arrive at the same. */
  totals: string;
}

/** Call it between a checkpoint and the next slot, when the core's records match the rest. */
export function takeSnapshot(machine: StateMachine, clusterId: string): Snapshot {
  const position = structuredClone(machine.position);
  const head: Head = { version: formatAt(machine.level), clusterId, position, totals: machine.contents.totals };
  const records = machine.storedRecords();
  const { parts, release } = copyContents(machine.contents);
  let checksum = 0;
  const piece = (kind: Piece['kind'], name: string, data: Buffer): Piece => {
    checksum = extendChecksum(checksum, { kind, name, data });
    return { kind, name, data, checksum };
  };
  function* pieces(): Generator<Piece> {
    yield piece('KIND_HEAD', '', Buffer.from(JSON.stringify(head)));
    for (const [name, data] of records) yield piece('KIND_RECORD', name, data);
    for (const data of parts) yield piece('KIND_PART', '', data);
    yield piece('KIND_END', '', Buffer.alloc(0));
  }
  return { slot: position.slot, pieces: pieces(), release };
}

/** What a snapshot does to the state that it is to replace. That state's file stays as it is until `install`. */
export interface Replacing {
  /** Two large states would not fit in memory. */
  makeRoom(): void;
  install(): void;
  resume(): Work;
}

/** Builds a snapshot in a file beside the learner's own. End with `install` or `discard` before starting another. */
export class IncomingSnapshot {
  private head: Head | undefined;
  private readonly records = new Map<string, Buffer>();
  private checksum = 0;
  private unsavedBytes = 0;

  constructor(
    private readonly machine: StateMachine,
    private readonly wanted: Wanted,
    private readonly old: Replacing,
  ) {}

  get slot(): number {
    return this.machine.storedSlot;
  }

  /** Returns whether the snapshot is whole, checked and stored. If it throws, discard the snapshot. */
  add(piece: Piece): boolean {
    const { machine, head } = this;
    this.checksum = extendChecksum(this.checksum, piece);
    if (this.checksum !== piece.checksum) throw new Error('the snapshot fails its checksum');
    if (head === undefined) {
      this.head = readHead(piece, this.wanted);
      this.old.makeRoom();
    } else if (piece.kind === 'KIND_RECORD')
      this.records.set(piece.name, this.wanted.adopt?.(piece.name, piece.data) ?? piece.data);
    else if (piece.kind === 'KIND_PART') addPart(machine.contents, piece.data);
    else if (piece.kind === 'KIND_END') {
      if (machine.contents.totals !== head.totals) {
        throw new Error("the snapshot does not add up to the sender's totals");
      }
      machine.resumeAt(head.position);
      this.commit(head.position.slot);
      machine.disk.emptyWal();
      return true;
    }
    this.unsavedBytes += piece.data.length;
    if (this.unsavedBytes >= COMMIT_BYTES) this.commit(0);
    return false;
  }

  /** Makes it the learner's state, at once and atomically. Read `stored()` again afterwards. Throws if the disk fails. */
  install(): void {
    this.old.install();
  }

  /** The work, which is for the database's jobs, brings the old state back. */
  discard(): Work {
    this.machine.emptyContents();
    this.machine.disk.remove();
    return this.old.resume();
  }

  private commit(slot: number): void {
    const { machine, records } = this;
    if (!machine.checkpoint(slot, records)) throw new Error('there is no room on the disk for a snapshot');
    records.clear();
    machine.contents.leases.takeChanged();
    machine.contents.logs.takeChanged();
    this.unsavedBytes = 0;
  }
}

function readHead({ kind, data }: Piece, { clusterId, leastSlot }: Wanted): Head {
  if (kind !== 'KIND_HEAD') throw new Error('the snapshot has no head');
  const head = JSON.parse(data.toString()) as Head;
  if (!(head.version >= 1 && head.version <= NEWEST_FORMAT)) {
    throw new Error(
      `the snapshot has format version ${head.version} and this release reads up to version ${NEWEST_FORMAT}: run a newer Synod`,
    );
  }
  if (head.clusterId !== clusterId) throw new Error('the snapshot is from another cluster');
  if (head.position.slot < leastSlot) throw new Error(`the snapshot is only at slot ${head.position.slot}`);
  return head;
}

function extendChecksum(checksum: number, { kind, name, data }: Omit<Piece, 'checksum'>): number {
  const named = crc32(`${kind} ${name}`, checksum);
  return data.length > 0 ? crc32(data, named) : named;
}
