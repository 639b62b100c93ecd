import type { IncomingMessage, ServerResponse } from 'node:http';
import { Duplex } from 'node:stream';
import { type Failure, JSON_HEADERS, sendFailure } from './http-replies.js';
import { decodeToJson, encodeJson } from './json.js';
import { JsonReader } from './json-reader.js';
import type { Route } from './routes.js';

/**
 * One HTTP exchange in the shape of a streaming call of grpc-js: it reads and writes encoded messages, emits
 * `cancelled` when it is over, and ends with a status when `error` is emitted.
 */
export class JsonStream extends Duplex {
  constructor(
    private readonly route: Route,
    private readonly body: IncomingMessage,
    private readonly response: ServerResponse,
    explain: (error: unknown) => unknown,
  ) {
    super({ objectMode: true, autoDestroy: false });
    const reader = new JsonReader();
    const guarded = (work: () => void): void => {
      try {
        if (!response.writableEnded) work();
      } catch (error) {
        this.emit('error', explain(error));
      }
    };
    body.on('data', (chunk: Buffer) =>
      guarded(() => {
        for (const json of reader.push(chunk)) {
          if (!this.push(encodeJson(route.request, json)) && route.streamsRequests) body.pause();
          // The method reads no request, so none may pile up.
          if (!route.streamsRequests) this.read();
        }
      }),
    );
    body.on('end', () =>
      guarded(() => {
        reader.end();
        this.push(null);
      }),
    );
    this.on('error', (failure) => sendFailure(response, failure as Error & Failure));
    response.on('close', () => this.emit('cancelled'));
  }

  override _read(): void {
    this.body.resume();
  }

  /** One chunk for each message, because some clients parse chunk by chunk. */
  override _write(message: Buffer, _encoding: string, done: () => void): void {
    const { response } = this;
    if (response.writableEnded) return;
    if (!response.headersSent) response.writeHead(200, JSON_HEADERS);
    response.write(`${JSON.stringify({ result: decodeToJson(this.route.response, message) })}\n`, () => done());
  }

  override _final(done: () => void): void {
    this.response.end();
    done();
  }
}
