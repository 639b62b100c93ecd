import { type CommandKind, resultCodec } from '../../../../lib/public/commands.js';
import { OffsetError } from '../../../../lib/public/errors.js';
import { publicType } from '../../../../lib/public/protos.js';
import { WireReader } from '../../../../lib/public/wire-reader.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';

// Putting requests into `Command`s and taking responses out of `Result`s, without decoding them.

const FIELDS = publicType('synod.v1.Command').fieldsArray;

/** A kind's field number, in `Command` and in `Result`. */
export const FIELD_OF = Object.fromEntries(FIELDS.map(({ name, id }) => [name, id])) as Record<CommandKind, number>;
/** The learners' own commands are numbered from here, and so is `Result.error`. */
export const FIRST_INTERNAL_FIELD = 100;
/** How a `Result` with that field begins. */
const ERROR_TAG = new WireWriter().bytes(FIRST_INTERNAL_FIELD, Buffer.alloc(0)).finish();

export function wrapCommand(kind: CommandKind, request: Buffer): Buffer {
  return new WireWriter(request.length + 16).bytes(FIELD_OF[kind], request).view();
}

/** A `Result` that holds the error. The same bytes are a `Command` that fails with it. */
export function errorResult(error: RpcError): Buffer {
  const { firstOffset, nextOffset } = error instanceof OffsetError ? error.bounds : {};
  return resultCodec.encode({
    error: { code: error.code, message: error.message, first_offset: firstOffset, next_offset: nextOffset },
  });
}

export function isErrorResult(result: Buffer, start = 0, end: number = result.length): boolean {
  return end - start >= 2 && result[start] === ERROR_TAG[0] && result[start + 1] === ERROR_TAG[1];
}

export function errorIn(result: Buffer): RpcError {
  const { code = Code.UNKNOWN, message = '', first_offset, next_offset } = resultCodec.decode(result).error ?? {};
  if (first_offset === undefined && next_offset === undefined) return new RpcError(code, message);
  const number = (text: string | undefined): number | undefined => (text === undefined ? undefined : Number(text));
  return new OffsetError(code, message, { firstOffset: number(first_offset), nextOffset: number(next_offset) });
}

/** How the response begins, in the first piece of a long result. */
export function responseInHead(head: Buffer): Buffer {
  const afterVarint = (start: number): number => head.findIndex((byte, at) => at >= start && byte < 0x80) + 1;
  return head.subarray(afterVarint(afterVarint(0)));
}

/** The encoded response inside a result; empty for the learners' own commands. Throws the error, if it holds one. */
export function responseIn(result: Buffer): Buffer {
  if (isErrorResult(result)) throw errorIn(result);
  const reader = new WireReader(result);
  return reader.next() ? reader.bytes() : result;
}
