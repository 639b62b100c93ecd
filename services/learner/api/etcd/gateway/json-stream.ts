import type { IncomingMessage, ServerResponse } from 'node:http';
import { Duplex } from 'node:stream';
import { type Failure, JSON_HEADERS, sendFailure } from './http-replies.js';
import { decodeToJson, encodeJson } from './json.js';
import { JsonReader } from './json-reader.js';
import type { Route } from './routes.js';

export interface Exchange {
  request: IncomingMessage;
  response: ServerResponse;
  /** Resolves when the response has been sent, or the connection is gone. */
  over: Promise<void>;
}

/**
 * One HTTP exchange in the shape of a streaming call of grpc-js: it reads and writes encoded messages, emits
 * `cancelled` when it is over, and ends with a status when `error` is emitted.
 */
export class JsonStream extends Duplex {
  constructor(
    private readonly route: Route,
    private readonly exchange: Exchange,
    explain: (error: unknown) => unknown,
  ) {
    super({ objectMode: true, autoDestroy: false });
    const { request: body, response, over } = exchange;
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
    void over.then(() => this.emit('cancelled'));
  }

  override _read(): void {
    this.exchange.request.resume();
  }

  /** One chunk for each message, because some clients parse chunk by chunk. */
  override _write(message: Buffer, _encoding: string, done: () => void): void {
    const { response } = this.exchange;
    if (response.writableEnded) return;
    if (!response.headersSent) response.writeHead(200, JSON_HEADERS);
    response.write(`${JSON.stringify({ result: decodeToJson(this.route.response, message) })}\n`, () => done());
  }

  override _final(done: () => void): void {
    this.exchange.response.end();
    done();
  }
}
