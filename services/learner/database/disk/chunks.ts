import { WireReader } from '../../../../lib/public/wire-reader.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { type CheckedRow, checksumOf, type Disk } from './disk.js';

const CHUNK_BYTES = 64 * 1024;
const CACHED_CHUNKS = 64;
/** Entries are stored as the field `values` of a ReadLogResponse, so that reading a log only copies. */
const VALUES_FIELD = 2;

/** Consecutive entries of one log. */
export class Chunk {
  constructor(
    /** The offset of the first entry. */
    readonly first: number,
    /** How many bytes the log had taken before it. */
    readonly position: number,
    private readonly body: WireWriter | Buffer,
    /** Where each entry begins, and then where the last one ends. */
    private readonly bounds: number[] = [0],
  ) {}

  static empty(first: number, position: number, expectedBytes: number): Chunk {
    return new Chunk(first, position, new WireWriter(Math.min(expectedBytes, CHUNK_BYTES) + 32));
  }

  /** The offset after the last entry. */
  get next(): number {
    return this.first + this.bounds.length - 1;
  }

  /** Adds an entry and returns its stored size; or 0 if the chunk is full. */
  add(value: Buffer): number {
    const { body } = this;
    const before = body.length;
    if (!(body instanceof WireWriter) || (before > 0 && before + value.length > CHUNK_BYTES)) return 0;
    this.bounds.push(body.bytes(VALUES_FIELD, value).length);
    return body.length - before;
  }

  positionOf(offset: number): number {
    return this.position + (this.bounds[offset - this.first] as number);
  }

  /** The encoded entries from `from` and below `to`. */
  entries(from = this.first, to = this.next): Buffer {
    const data = this.body instanceof WireWriter ? this.body.buffer : this.body;
    return data.subarray(this.bounds[from - this.first], this.bounds[to - this.first]);
  }
}

/** The stored chunks of all logs, one SQLite row each. A row never changes. */
export class Chunks {
  /** The chunk last read of each log: followers and retention both work through a chunk entry by entry. */
  private readonly recent = new Map<number, Chunk>();

  constructor(private readonly disk: Disk) {}

  /** The chunk that holds `offset`, which must be stored. */
  read(log: number, offset: number): Chunk {
    const recent = this.recent.get(log);
    if (recent !== undefined && recent.first <= offset && offset < recent.next) return recent;
    const sql = 'SELECT next, position, checksum, data FROM chunks WHERE log = ? AND next > ? ORDER BY next LIMIT 1';
    const row = this.disk.get<CheckedRow & { next: number; position: number }>(sql, log, offset);
    const chunk = row && parse(row.next, row.position, this.disk.verified(label(log, row.next, row.position), row));
    if (chunk === undefined || chunk.first > offset) throw this.disk.damage(`entry ${offset} of log ${log} is missing`);
    this.recent.delete(log);
    if (this.recent.size >= CACHED_CHUNKS) this.recent.delete(this.recent.keys().next().value as number);
    this.recent.set(log, chunk);
    return chunk;
  }

  /** Only inside `Disk.commit`. */
  write(log: number, chunk: Chunk): void {
    const data = chunk.entries();
    const checksum = checksumOf(label(log, chunk.next, chunk.position), data);
    this.disk.run('INSERT INTO chunks VALUES (?, ?, ?, ?, ?)', log, chunk.next, chunk.position, checksum, data);
  }

  /** Deletes up to `limit` chunks that lie wholly below `offset`, and returns how many. Only inside `Disk.commit`. */
  deleteBelow(log: number, offset: number, limit: number): number {
    const rows = 'SELECT rowid FROM chunks WHERE log = ? AND next <= ? ORDER BY next LIMIT ?';
    return this.disk.run(`DELETE FROM chunks WHERE rowid IN (${rows})`, log, offset, limit);
  }
}

function label(log: number, next: number, position: number): string {
  return `chunk ${log}/${next}/${position}`;
}

function parse(next: number, position: number, data: Buffer): Chunk {
  const bounds = [0];
  for (const reader = new WireReader(data); reader.next(); bounds.push(reader.position)) reader.skip();
  return new Chunk(next - (bounds.length - 1), position, data, bounds);
}
