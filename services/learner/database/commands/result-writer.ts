import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';

/** Writes one `synod.v1.Result`, and gives up on one that grows too large. */
export class ResultWriter extends WireWriter {
  maxBytes = 0;
  private storedBytes = 0;
  private measure: Measure = 'encoded';

  /** What counts against `maxBytes`. */
  get size(): number {
    return this.measure === 'stored' ? this.storedBytes : this.length;
  }

  begin(maxBytes: number, measure: Measure): void {
    this.reset();
    this.maxBytes = maxBytes;
    this.measure = measure;
    this.storedBytes = 0;
  }

  /** An `etcdserverpb.ResponseHeader`. It is field 1 of every response, and is written first. */
  header(revision: number): this {
    const mark = this.open(1);
    return this.uint(3, revision).close(mark);
  }

  /** Call it after writing each piece of stored data, with the size that the piece has in the store. */
  count(storedBytes: number): void {
    this.storedBytes += storedBytes;
    if (this.size <= this.maxBytes) return;
    throw new RpcError(
      Code.OUT_OF_RANGE,
      `the result would be larger than the ${this.maxBytes} bytes that are left for it: ask for less at a time`,
    );
  }
}

/**
 * A write whose result is too large is undone, so the measure is part of the state's definition. From level 2 on it is
 * the stored data in the result, which a release can encode as it likes.
 */
type Measure = 'encoded' | 'stored';
