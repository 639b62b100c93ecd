import { Chunk, type Chunks } from '../disk/chunks.js';
import { firstIndex } from '../search.js';
import type { Ages } from './ages.js';

/** What is stored about a log. A position counts the bytes of all entries before an offset. */
export interface LogRecord {
  name: string;
  first: number;
  next: number;
  firstPosition: number;
  nextPosition: number;
  /** The retention limits; 0 for none. */
  maxEntries: number;
  maxBytes: number;
  /** Absent unless there is a limit on age, and so below feature level 2. */
  ages?: Ages | undefined;
  /** The name is free again, and the record stays only until its chunks are gone. */
  deleted: boolean;
}

/** One log. Only the entries since the last checkpoint are in memory. */
export class NamedLog {
  unsaved: Chunk[] = [];

  constructor(
    readonly id: number,
    readonly record: LogRecord,
    private readonly chunks: Chunks,
  ) {}

  get bytes(): number {
    return this.record.nextPosition - this.record.firstPosition;
  }

  append(value: Buffer): void {
    const { record, unsaved } = this;
    let size = unsaved[unsaved.length - 1]?.add(value) ?? 0;
    if (size === 0) {
      // A log that has filled one chunk since the last checkpoint is likely to fill the next.
      const expectedBytes = unsaved.length > 0 ? Number.POSITIVE_INFINITY : value.length;
      const chunk = Chunk.empty(record.next, record.nextPosition, expectedBytes);
      unsaved.push(chunk);
      size = chunk.add(value);
    }
    record.next++;
    record.nextPosition += size;
  }

  /** Drops the entries below `offset`, which is at most the end. */
  trim(offset: number): void {
    if (offset <= this.record.first) return;
    this.record.firstPosition = this.positionOf(offset);
    this.record.first = offset;
  }

  /** Trims to the retention limits, but keeps the newest entry. */
  retain(): void {
    const { next, nextPosition, maxEntries, maxBytes } = this.record;
    if (maxEntries > 0) this.trim(next - maxEntries);
    if (maxBytes === 0 || this.bytes <= maxBytes) return;
    const fits = (offset: number): boolean => nextPosition - this.positionOf(offset) <= maxBytes;
    // The new start is nearly always a step or two on, so search outwards from the old one.
    const { first } = this.record;
    let reach = 1;
    while (first + reach < next - 1 && !fits(first + reach)) reach *= 2;
    this.trim(first + firstIndex(0, Math.min(reach, next - 1 - first), (step) => fits(first + step)));
  }

  /**
   * Hands `emit` the encoded entries from `from` and below `to`, until they reach `maxBytes`. Returns the offset after
   * the last one.
   */
  read(from: number, to: number, maxBytes: number, emit: (entries: Buffer) => void): number {
    let offset = from;
    for (let left = maxBytes; offset < to && left > 0; ) {
      const chunk = this.chunkAt(offset);
      const start = offset;
      const enough = chunk.positionOf(start) + left;
      offset += firstIndex(1, Math.min(to, chunk.next) - start, (count) => chunk.positionOf(start + count) >= enough);
      const entries = chunk.entries(start, offset);
      emit(entries);
      left -= entries.length;
    }
    return offset;
  }

  private positionOf(offset: number): number {
    return offset === this.record.next ? this.record.nextPosition : this.chunkAt(offset).positionOf(offset);
  }

  private chunkAt(offset: number): Chunk {
    const { unsaved } = this;
    const chunk = unsaved[firstIndex(0, unsaved.length, (index) => (unsaved[index] as Chunk).next > offset)];
    return chunk !== undefined && chunk.first <= offset ? chunk : this.chunks.read(this.id, offset);
  }
}
