import protobuf from 'protobufjs';
import { decodeToJson } from './json.js';

/** A nested message up to this size is converted in one go. */
const WHOLE_BYTES = 256 * 1024;
/** A tag, and a length or a number. */
const MAX_HEAD_BYTES = 20;
const DELIMITED = 2;

/** Reads an encoded message from its pieces, keeping only what it is asked for. */
class Source {
  position = 0;
  private rest: Buffer = Buffer.alloc(0);
  private readonly pieces: Iterator<Buffer> | AsyncIterator<Buffer>;

  constructor(pieces: Iterable<Buffer> | AsyncIterable<Buffer>) {
    this.pieces = Symbol.asyncIterator in pieces ? pieces[Symbol.asyncIterator]() : pieces[Symbol.iterator]();
  }

  async peek(bytes: number): Promise<Buffer> {
    const parts = [this.rest];
    for (let length = this.rest.length; length < bytes; ) {
      const next = await this.pieces.next();
      if (next.done) throw new Error('a reply ends in the middle of a field');
      parts.push(next.value);
      length += next.value.length;
    }
    if (parts.length > 1) this.rest = Buffer.concat(parts);
    return this.rest.subarray(0, bytes);
  }

  skip(bytes: number): void {
    this.position += bytes;
    this.rest = this.rest.subarray(bytes);
  }

  async close(): Promise<void> {
    await this.pieces.return?.();
  }
}

/** The text of `decodeToJson`, field by field. The elements of a list must follow one another in the message. */
export async function* jsonPieces(
  type: protobuf.Type,
  bytes: number,
  pieces: Iterable<Buffer> | AsyncIterable<Buffer>,
): AsyncGenerator<string> {
  const source = new Source(pieces);
  try {
    yield* messageText(type, source, bytes);
  } finally {
    await source.close();
  }
}

async function* messageText(type: protobuf.Type, source: Source, end: number): AsyncGenerator<string> {
  let previous: protobuf.Field | undefined;
  const leadUpTo = (field: protobuf.Field): string => {
    const name = `"${field.name}":${field.repeated ? '[' : ''}`;
    const lead =
      previous === field && field.repeated ? ',' : `${previous?.repeated ? ']' : ''}${previous ? ',' : ''}${name}`;
    previous = field;
    return lead;
  };
  yield '{';
  while (source.position < end) {
    const head = protobuf.Reader.create(await source.peek(Math.min(MAX_HEAD_BYTES, end - source.position)));
    const tag = head.uint32();
    const field = type.fieldsById[tag >>> 3];
    const isDelimited = (tag & 7) === DELIMITED;
    if (!isDelimited) head.skipType(tag & 7);
    const length = isDelimited ? head.uint32() : 0;
    if (length > WHOLE_BYTES && field?.resolvedType instanceof protobuf.Type) {
      source.skip(head.pos);
      yield leadUpTo(field);
      yield* messageText(field.resolvedType, source, source.position + length);
      continue;
    }
    const value = decodeToJson(type, await source.peek(head.pos + length))[field?.name ?? ''];
    source.skip(head.pos + length);
    if (field === undefined || value === undefined) continue;
    yield leadUpTo(field) + (field.repeated ? JSON.stringify(value).slice(1, -1) : JSON.stringify(value));
  }
  yield previous?.repeated ? ']}' : '}';
}
