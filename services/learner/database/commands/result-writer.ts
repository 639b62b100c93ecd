import { MAX_LONG_RESULT_BYTES } from '../../../../lib/public/limits.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';
import { type Pace, unitsFor, type Work } from '../../core/work.js';
import type { KeySpace } from '../keys/key-space.js';
import { NO_BYTES, type Version } from '../keys/version.js';

/** Past this, a result only notes which versions belong in it. */
export const INLINE_BYTES = 256 * 1024;
const PIECE_BYTES = 256 * 1024;
/** More than the default quota has room for. */
const MAX_NOTED_VERSIONS = 2 ** 24;
/** What the revisions and version of a key without its value count in a result. */
const KEY_NUMBERS_BYTES = 8;
/** What a version counts under the measure `listed`. */
const LISTED_BYTES = 4;

/**
 * A write whose result is too large is undone, so the measure is part of the state's definition. From level 2 on it is
 * the stored data in the result, which a release can encode as it likes. If no learner keeps the result for a retry, it
 * is the number of versions listed, since the learner that answers sends them piece by piece.
 */
export type Measure = 'encoded' | 'stored' | 'listed';

/** A `mvccpb.KeyValue`, one without its value, or the key's bytes. */
type Form = 'whole' | 'without-value' | 'key';

/** Elements of a repeated field that belong at `at` in the buffer, and are not there yet. */
interface Gap {
  at: number;
  field: number;
  form: Form;
  keys: KeySpace;
  ids: number[];
  bytes: number;
}

/** Writes one `synod.v1.Result`, and gives up on one that grows too large before it has read the values for it. */
export class ResultWriter extends WireWriter {
  private maxBytes = 0;
  private inlineBytes = 0;
  private measure: Measure = 'encoded';
  private storedBytes = 0;
  private versions = 0;
  private gaps: Gap[] = [];
  /** What the gaps stand for. */
  absentBytes = 0;

  /** What counts against the limit. */
  get size(): number {
    if (this.measure === 'encoded') return this.length + this.absentBytes;
    return this.measure === 'stored' ? this.storedBytes : this.versions * LISTED_BYTES;
  }

  /** What it takes in memory. */
  get heldBytes(): number {
    return this.buffer.length + this.versions * Float64Array.BYTES_PER_ELEMENT;
  }

  /** All before the first gap. */
  get opening(): Buffer {
    return this.view(0, this.gaps[0]?.at);
  }

  begin(maxBytes: number, measure: Measure, inlineBytes: number = INLINE_BYTES): void {
    this.reset();
    this.maxBytes = maxBytes;
    this.measure = measure;
    this.inlineBytes = inlineBytes;
    this.storedBytes = this.versions = this.absentBytes = 0;
    if (this.gaps.length > 0) this.gaps = [];
  }

  /** An `etcdserverpb.ResponseHeader`. It is field 1 of every response, and is written first. */
  header(revision: number): this {
    const mark = this.open(1);
    return this.uint(3, revision).close(mark);
  }

  /** Adds and counts one element of `field`. Returns the units of work that this took. */
  version(field: number, keys: KeySpace, version: Version, form: Form = 'whole'): number {
    const at = this.length;
    const isInline = at < this.inlineBytes;
    if (isInline || form !== 'whole') writeVersion(this, field, keys, version, form);
    const written = this.length - at;
    if (!isInline) {
      this.length = at;
      this.note({ at, field, form, keys, ids: [], bytes: 0 }, version.id, written || 1 + withLength(version.size));
    }
    this.versions++;
    this.count(form === 'whole' ? version.size : version.key.length + KEY_NUMBERS_BYTES);
    return unitsFor(written);
  }

  /** Call it after writing each other piece of stored data, with the size that the piece has in the store. */
  count(storedBytes: number): void {
    this.storedBytes += storedBytes;
    const isBeyondAll = this.storedBytes > MAX_LONG_RESULT_BYTES || this.versions > MAX_NOTED_VERSIONS;
    if (this.size <= this.maxBytes && !isBeyondAll) return;
    const limit = isBeyondAll ? 'any reply may be' : `the ${this.maxBytes} bytes that are left for it`;
    throw new RpcError(Code.OUT_OF_RANGE, `the result would be larger than ${limit}: ask for less at a time`);
  }

  override close(mark: number): this {
    if (this.absentBytes === 0) return super.close(mark);
    const inside = this.gaps.slice(this.gaps.findLastIndex(({ at }) => at < mark) + 1);
    const before = this.length;
    super.close(
      mark,
      inside.reduce((sum, { bytes }) => sum + bytes, 0),
    );
    for (const gap of inside) gap.at += this.length - before;
    return this;
  }

  /** What follows `opening`, with the gaps filled, cut between fields. A piece also ends with the slice. */
  *rest(pace: Pace): Generator<Buffer, void, void> {
    let piece = new WireWriter(PIECE_BYTES);
    for (const [index, { at, field, form, keys, ids }] of this.gaps.entries()) {
      for (const id of ids) {
        const before = piece.length;
        writeVersion(piece, field, keys, keys.versions.get(id), form);
        const bytes = piece.length - before;
        if (!pace.spend(unitsFor(bytes)) && piece.length + 2 * bytes < PIECE_BYTES) continue;
        yield piece.view();
        piece = new WireWriter(PIECE_BYTES);
      }
      piece.raw(this.view(at, this.gaps[index + 1]?.at));
    }
    yield piece.view();
  }

  /** Puts the versions into the gaps. */
  *fill(pace: Pace): Work {
    const whole = Buffer.allocUnsafe(this.length + this.absentBytes);
    let length = this.opening.copy(whole);
    for (const piece of this.rest(pace)) {
      length += piece.copy(whole, length);
      if (pace.spend(0)) yield;
    }
    this.buffer = whole;
    this.length = length;
    this.absentBytes = 0;
    this.gaps = [];
  }

  private note(fresh: Gap, id: number, bytes: number): void {
    const last = this.gaps.at(-1);
    const gap = last?.at === fresh.at ? last : fresh;
    if (gap !== last) this.gaps.push(gap);
    gap.ids.push(id);
    gap.bytes += bytes;
    this.absentBytes += bytes;
  }
}

/** `field` is below 16, so its tag is one byte. */
function writeVersion(out: WireWriter, field: number, keys: KeySpace, version: Version, form: Form): void {
  if (form === 'whole') out.bytes(field, keys.keyValue(version));
  else if (form === 'key') out.latin1(field, version.key);
  else {
    const mark = out.open(field);
    version.encode(out, NO_BYTES);
    out.close(mark);
  }
}

function withLength(size: number): number {
  let bytes = size + 1;
  for (let rest = size; rest > 0x7f; rest >>>= 7) bytes++;
  return bytes;
}
