import { setTimeout as sleep } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import { Allowance } from '../../../../lib/runtime/allowance.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';

/** The names are those of the flags. */
export interface PortSettings {
  maxRequests: number;
  maxRequestBytes: number;
  maxStreams: number;
  maxConnections: number;
}

/** Replies up to this size are bounded by the number of requests and streams. */
const SMALL_REPLY_BYTES = 16 * 1024;
const MAX_REPLY_BYTES_IN_FLIGHT = 256 * 1024 * 1024;
/** What a reply in pieces holds at a time. */
const PIECE_BYTES = 1024 * 1024;
const MAX_PIECES_BYTES = 64 * PIECE_BYTES;
const PIECES_RETRY_MS = 20;
/** A connection may have this many calls open whatever the others do. */
const OWN_CALLS = 16;
/** Likewise for renewals of leases, and for their streams. */
const OWN_RENEWALS = 1024;
const OWN_RENEWAL_STREAMS = 64;
const MAX_RENEWALS = 65_536;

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
  private readonly calls: Allowance;
  private readonly requests: Allowance;
  private readonly requestBytes: Allowance;
  private readonly streams: Allowance;
  private readonly renewalStreams = new Allowance(0, OWN_RENEWAL_STREAMS);
  private readonly renewals = new Allowance(MAX_RENEWALS, OWN_RENEWALS);
  private readonly replyBytes = new Allowance(MAX_REPLY_BYTES_IN_FLIGHT);
  private readonly pieceBytes = new Allowance(MAX_PIECES_BYTES);
  // Made once: a flood must be cheaper to refuse than to serve.
  private readonly tooManyRequests = new OverloadError('too many requests are in flight (--max-requests)');
  private readonly tooManyBytes = new OverloadError('too many bytes are in flight (--max-in-flight-bytes)');
  private readonly tooManyStreams = new OverloadError('too many streams are open (--max-streams)');
  private readonly tooManyRenewals = new OverloadError('too many renewals are in flight on this connection');
  private readonly tooManyReplies = new OverloadError('too many large replies are waiting to be read');

  constructor(settings: PortSettings) {
    this.calls = new Allowance(2 * settings.maxRequests, OWN_CALLS);
    this.requests = new Allowance(settings.maxRequests);
    this.requestBytes = new Allowance(settings.maxRequestBytes);
    this.streams = new Allowance(settings.maxStreams);
  }

  /** From a call's headers until its reply has left, so also while the client is slow to send or to read. */
  call(connection: string): Release {
    if (!this.calls.take(connection, 1)) throw this.tooManyRequests;
    return () => this.calls.giveBack(connection, 1);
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

  /** One that keeps a large request counts as several. */
  stream(connection: string, requestBytes = 0): Release {
    const weight = 1 + Math.floor(requestBytes / SMALL_REPLY_BYTES);
    if (!this.streams.take(connection, weight)) throw this.tooManyStreams;
    return () => this.streams.giveBack(connection, weight);
  }

  /** No other client's streams can keep a holder from renewing. */
  renewalStream(connection: string): Release {
    const allowance = [this.streams, this.renewalStreams].find((each) => each.take(connection, 1));
    if (allowance === undefined) throw this.tooManyStreams;
    return () => allowance.giveBack(connection, 1);
  }

  /** Nor can its requests. */
  renewal(connection: string): Release {
    if (!this.renewals.take(connection, 1)) throw this.tooManyRenewals;
    return () => this.renewals.giveBack(connection, 1);
  }

  /** Waits until a reply in pieces may begin. Gives nothing if the client has gone meanwhile. */
  async pieces(connection: string, bytes: number, isGone: () => boolean): Promise<Release | undefined> {
    const heldBytes = Math.min(bytes, PIECE_BYTES);
    for (; !isGone(); await sleep(PIECES_RETRY_MS)) {
      if (this.pieceBytes.take(connection, heldBytes)) return () => this.pieceBytes.giveBack(connection, heldBytes);
    }
    return undefined;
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
