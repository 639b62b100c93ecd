import { constants, type OutgoingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import { framed, trailersFor } from '../../../../lib/runtime/grpc-framing.js';
import { isLong, type Reply } from './call.js';
import type { Http2Connection } from './http2-connection.js';
import type { Wire } from './reply-writer.js';
import type { Status } from './server-stream.js';

const HEADERS = { ':status': 200, 'content-type': 'application/grpc', 'grpc-accept-encoding': 'identity,deflate,gzip' };
const WITH_TRAILERS = { waitForTrailers: true, sendDate: false };
const OK = { 'grpc-status': '0' };

/** The replies of a gRPC call, on its HTTP/2 stream. */
export class GrpcWire implements Wire {
  private isCounted = false;

  constructor(
    private readonly stream: ServerHttp2Stream,
    private readonly link: Http2Connection,
    private readonly isStream: boolean,
  ) {}

  /** The client has cancelled the stream, or may yet do so after its end, which Node would not show. */
  readonly countReset = (): void => {
    if (!this.isCounted) this.link.noteReset();
    this.isCounted = true;
  };

  answer(message: Buffer): void {
    if (!this.begin()) return;
    this.stream.on('wantTrailers', sendOk).end(this.encode(message));
  }

  encode(message: Buffer): Buffer {
    return framed(message.length, message);
  }

  async *encodeLong(reply: Reply, writeBytes: number): AsyncIterable<Buffer> {
    const { bytes, pieces } = isLong(reply) ? reply : { bytes: reply.length, pieces: [reply] };
    yield framed(bytes, Buffer.alloc(0));
    for await (const piece of pieces) {
      for (let at = 0; at < piece.length; at += writeBytes) yield piece.subarray(at, at + writeBytes);
    }
  }

  write(data: Buffer, done: () => void): void {
    if (this.begin()) this.stream.write(data, done);
  }

  end(failure: Status | undefined): void {
    const { stream } = this;
    if (!this.isOpen) return;
    const trailers = failure === undefined ? OK : trailersOf(failure);
    if (!stream.headersSent) {
      stream.respond({ ...HEADERS, ...trailers }, { endStream: true });
      this.hangUp();
      return;
    }
    stream.end().once('wantTrailers', () => {
      stream.sendTrailers(trailers);
      // Node sends them in the next turn.
      setImmediate(() => this.hangUp());
    });
  }

  /**
   * Clients read REFUSED_STREAM as UNAVAILABLE, and resume. They may also take it to mean that nothing was done, which
   * would be wrong of a unary call.
   */
  cut(): void {
    if (this.stream.destroyed) return;
    this.stream.close(this.isStream ? constants.NGHTTP2_REFUSED_STREAM : constants.NGHTTP2_INTERNAL_ERROR);
    // Without this, a client that has stopped reading its socket would keep the data in memory.
    this.stream.destroy();
  }

  private get isOpen(): boolean {
    return !this.stream.destroyed && !this.stream.closed && !this.stream.writableEnded;
  }

  private begin(): boolean {
    if (!this.isOpen) return false;
    if (!this.stream.headersSent) this.stream.respond(HEADERS, WITH_TRAILERS);
    return true;
  }

  /** Stops a client that is still sending. It may cancel the stream as well. */
  private hangUp(): void {
    if (this.stream.readableEnded || this.stream.destroyed) return;
    this.countReset();
    this.stream.close(constants.NGHTTP2_NO_ERROR);
  }
}

function sendOk(this: ServerHttp2Stream): void {
  this.sendTrailers(OK);
}

function trailersOf({ code, details, metadata }: Status): OutgoingHttpHeaders {
  return { ...metadata.toHttp2Headers(), ...trailersFor(code, details) };
}
