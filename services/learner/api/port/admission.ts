import { status } from '@grpc/grpc-js';
import { Allowance } from '../../../../lib/runtime/allowance.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';

/** The names are those of the flags. */
export interface PortSettings {
  maxRequests: number;
  maxRequestBytes: number;
  maxStreams: number;
}

/** Replies up to this size are bounded by the number of requests and streams. */
const SMALL_REPLY_BYTES = 16 * 1024;
const MAX_REPLY_BYTES_IN_FLIGHT = 256 * 1024 * 1024;

/** Gives back what was admitted. Call it once. */
export type Release = () => void;

/** The learner has no room for this request now, and did nothing. */
export class OverloadError extends RpcError {
  constructor(what: string) {
    super(status.RESOURCE_EXHAUSTED, `the learner is overloaded: ${what}; slow down and try again`);
  }
}

/** What the client port takes on at a time. Each method throws an `OverloadError` when there is no room. */
export class Admission {
  private readonly requests: Allowance;
  private readonly requestBytes: Allowance;
  private readonly streams: Allowance;
  private readonly replyBytes = new Allowance(MAX_REPLY_BYTES_IN_FLIGHT);
  // Made once: a flood must be cheaper to refuse than to serve.
  private readonly tooManyRequests = new OverloadError('too many requests are in flight (--max-requests)');
  private readonly tooManyBytes = new OverloadError('too many bytes are in flight (--max-request-bytes)');
  private readonly tooManyStreams = new OverloadError('too many streams are open (--max-streams)');
  private readonly tooManyReplies = new OverloadError('too many large replies are waiting to be read');

  constructor(settings: PortSettings) {
    this.requests = new Allowance(settings.maxRequests);
    this.requestBytes = new Allowance(settings.maxRequestBytes);
    this.streams = new Allowance(settings.maxStreams);
  }

  request(connection: string, bytes: number): Release {
    if (this.replyBytes.heldBy(connection) > MAX_REPLY_BYTES_IN_FLIGHT / 2) throw this.tooManyReplies;
    if (!this.requests.take(connection, 1)) throw this.tooManyRequests;
    if (!this.requestBytes.take(connection, bytes)) {
      this.requests.giveBack(connection, 1);
      throw this.tooManyBytes;
    }
    return () => {
      this.requests.giveBack(connection, 1);
      this.requestBytes.giveBack(connection, bytes);
    };
  }

  stream(connection: string): Release {
    if (!this.streams.take(connection, 1)) throw this.tooManyStreams;
    return () => this.streams.giveBack(connection, 1);
  }

  /** For the answer to a write, which cannot be refused. A connection that lets them pile up gets no more requests in. */
  result(connection: string, bytes: number): Release | undefined {
    if (bytes <= SMALL_REPLY_BYTES) return undefined;
    this.replyBytes.charge(connection, bytes);
    return () => this.replyBytes.giveBack(connection, bytes);
  }

  /** For the answer to a read, until it has been sent. A small one needs no release. */
  reply(connection: string, bytes: number): Release | undefined {
    if (bytes <= SMALL_REPLY_BYTES) return undefined;
    if (!this.replyBytes.take(connection, bytes)) throw this.tooManyReplies;
    return () => this.replyBytes.giveBack(connection, bytes);
  }
}
