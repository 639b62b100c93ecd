import { status } from '@grpc/grpc-js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';

/** Writes one `synod.v1.Result`, and gives up on one that grows too large. */
export class ResultWriter extends WireWriter {
  maxBytes = 0;

  /** An `etcdserverpb.ResponseHeader`. It is field 1 of every response, and is written first. */
  header(revision: number): this {
    const mark = this.open(1);
    return this.uint(3, revision).close(mark);
  }

  /** Call it after each piece of stored data. */
  checkSize(): void {
    if (this.length <= this.maxBytes) return;
    throw new RpcError(
      status.OUT_OF_RANGE,
      `the result would be larger than the ${this.maxBytes} bytes that are left for it: ask for less at a time`,
    );
  }
}
