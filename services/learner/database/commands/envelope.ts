import { status } from '@grpc/grpc-js';
import { type CommandKind, resultCodec } from '../../../../lib/public/commands.js';
import { OffsetError } from '../../../../lib/public/errors.js';
import { publicType } from '../../../../lib/public/protos.js';
import { malformed, WireReader } from '../../../../lib/public/wire-reader.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';

// Putting requests into `Command`s and taking responses out of `Result`s, without decoding them.

const FIELDS = publicType('synod.v1.Command').fieldsArray;
const KINDS: (CommandKind | undefined)[] = [];
for (const { id, name } of FIELDS) KINDS[id] = name as CommandKind;

/** A kind's field number, in `Command` and in `Result`. */
export const FIELD_OF = Object.fromEntries(FIELDS.map(({ name, id }) => [name, id])) as Record<CommandKind, number>;
/** The learners' own commands are numbered from here, and so is `Result.error`. */
export const FIRST_INTERNAL_FIELD = 100;

export function wrapCommand(kind: CommandKind, request: Buffer): Buffer {
  return new WireWriter(request.length + 16).bytes(FIELD_OF[kind], request).view();
}

/** False only for a command that is well formed and of a kind that this build lacks. */
export function isKnown(command: Buffer): boolean {
  const tag = command[0] ?? 0;
  if (tag < 0x80 && KINDS[tag >>> 3] !== undefined) return true;
  try {
    const reader = new WireReader(command);
    if (!reader.next() || KINDS[reader.field] !== undefined) return true;
    reader.message();
    return reader.next();
  } catch {
    return true;
  }
}

/** A command has exactly one field, so its first tag settles what it is. */
export function openCommand(command: Buffer): { kind: CommandKind; request: WireReader } {
  const reader = new WireReader(command);
  if (!reader.next()) throw malformed('the command is empty');
  const kind = KINDS[reader.field];
  if (kind === undefined) throw new RpcError(status.UNIMPLEMENTED, `there is no command with number ${reader.field}`);
  const request = reader.message();
  if (reader.next()) throw malformed('a command must have exactly one field');
  return { kind, request };
}

/** A `Result` that holds the error. The same bytes are a `Command` that fails with it. */
export function errorResult(error: RpcError): Buffer {
  const { firstOffset, nextOffset } = error instanceof OffsetError ? error.bounds : {};
  return resultCodec.encode({
    error: { code: error.code, message: error.message, first_offset: firstOffset, next_offset: nextOffset },
  });
}

export function isErrorResult(result: Buffer, start = 0, end: number = result.length): boolean {
  // The tag of field 100 takes two bytes, and that of every response one.
  return start < end && (result[start] as number) >= 0x80;
}

export function errorIn(result: Buffer): RpcError {
  const { code = status.UNKNOWN, message = '', first_offset, next_offset } = resultCodec.decode(result).error ?? {};
  if (first_offset === undefined && next_offset === undefined) return new RpcError(code, message);
  const number = (text: string | undefined): number | undefined => (text === undefined ? undefined : Number(text));
  return new OffsetError(code, message, { firstOffset: number(first_offset), nextOffset: number(next_offset) });
}

/** The encoded response inside a result; empty for the learners' own commands. Throws the error, if it holds one. */
export function responseIn(result: Buffer): Buffer {
  if (isErrorResult(result)) throw errorIn(result);
  const reader = new WireReader(result);
  return reader.next() ? reader.bytes() : result;
}
