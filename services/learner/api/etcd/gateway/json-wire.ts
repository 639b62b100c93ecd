import type { ServerResponse } from 'node:http';
import type protobuf from 'protobufjs';
import { isLong, type Reply } from '../../port/call.js';
import type { Wire } from '../../port/reply-writer.js';
import { takeTurn } from '../../port/turns.js';
import { type Failure, JSON_HEADERS, sendFailure, sendJson } from './http-replies.js';
import { decodeToJson } from './json.js';
import { jsonPieces } from './json-pieces.js';

/** A stream's message up to this size is one chunk, because some clients parse chunk by chunk. */
const ONE_CHUNK_BYTES = 4 * 1024 * 1024;
/** So many fields are converted in a turn of the event loop. */
const FIELDS_PER_TURN = 500;

/** The replies of a call through the gateway: one object, or for a stream a line for each. */
export class JsonWire implements Wire {
  constructor(
    private readonly response: ServerResponse,
    private readonly type: protobuf.Type,
    private readonly isStream: boolean,
  ) {}

  answer(message: Buffer): void {
    if (!this.response.headersSent) sendJson(this.response, 200, decodeToJson(this.type, message));
  }

  encode(message: Buffer): Buffer {
    return Buffer.from(`${JSON.stringify({ result: decodeToJson(this.type, message) })}\n`);
  }

  async *encodeLong(reply: Reply, writeBytes: number): AsyncIterable<Buffer> {
    const { bytes, pieces } = isLong(reply) ? reply : { bytes: reply.length, pieces: [reply] };
    const chunkLength = this.isStream && bytes <= ONE_CHUNK_BYTES ? Number.POSITIVE_INFINITY : writeBytes;
    let text = this.isStream ? '{"result":' : '';
    let fields = 0;
    for await (const more of jsonPieces(this.type, bytes, pieces)) {
      text += more;
      const isFull = text.length >= chunkLength;
      if (isFull) {
        yield Buffer.from(text);
        text = '';
      }
      if (isFull || ++fields % FIELDS_PER_TURN === 0) await takeTurn();
    }
    yield Buffer.from(this.isStream ? `${text}}\n` : text);
  }

  write(data: Buffer, done: () => void): void {
    const { response } = this;
    if (response.writableEnded) return;
    if (!response.headersSent) response.writeHead(200, JSON_HEADERS);
    response.write(data, done);
  }

  end(failure: Failure | undefined): void {
    if (failure === undefined) this.response.end();
    else sendFailure(this.response, failure);
  }

  cut(): void {
    this.response.req.socket.destroy();
  }
}
