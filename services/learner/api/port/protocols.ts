import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { ACK, EMPTY_SETTINGS, FRAME, framesIn, HEAD_BYTES, PREFACE_BYTES } from './http2-frames.js';
import { mendAuthority, mending } from './url-authority.js';

/**
 * The order of preference in a TLS handshake. gRPC clients offer only h2. Those that offer both, such as curl, are
 * after the JSON gateway.
 */
export const TLS_PROTOCOLS = ['http/1.1', 'h2'];

/** No HTTP/1.1 request begins as HTTP/2's preface does. */
const PREFACE = Buffer.from('PRI ');
const OPENING_TIMEOUT_MS = 30_000;
/**
 * An HTTP/2 client that makes no request for this long is passed on without one, because it may wait for its settings
 * to be acknowledged. Go's gRPC, which opens with empty settings, does not, and is waited for as long as it takes.
 */
const FIRST_REQUEST_MS = 1000;
const JOINING_POLL_MS = 50;
const TCP_KEEPALIVE_MS = 60_000;
/** More than HTTP/2's first window lets a client send. */
const MAX_OPENING_BYTES = 128 * 1024;

interface Servers {
  /** `stream` is the socket, or what mends its requests. */
  http2(stream: Duplex, socket: Socket): void;
  http1(socket: Socket): void;
  /** Whether the learner has started, and is about to serve. */
  isJoining(): boolean;
}

/** Returns a function that tells the two protocols of the client port apart by a connection's first bytes. */
export function splitProtocols(servers: Servers, closing: AbortSignal): (socket: Socket) => void {
  return (socket) => new Opening(socket, servers, closing).start();
}

/**
 * A connection until its first request, which shows whether its authority needs mending. Most clients send none before
 * they have the server's settings, so it sends empty ones, and keeps their acknowledgement from the real server.
 */
class Opening {
  private received: Buffer = Buffer.alloc(0);
  private settings: 'unsent' | 'sent' | 'acknowledged' = 'unsent';
  private isImpatient = false;
  private readonly timeout = setTimeout(() => this.drop(), OPENING_TIMEOUT_MS);
  private patience: NodeJS.Timeout | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly servers: Servers,
    private readonly closing: AbortSignal,
  ) {}

  start(): void {
    if (this.closing.aborted) this.drop();
    this.closing.addEventListener('abort', this.drop);
    this.socket.setKeepAlive(true, TCP_KEEPALIVE_MS);
    this.socket.on('error', this.drop).on('close', this.stop).on('readable', this.look);
  }

  private readonly drop = (): void => void this.socket.destroy();

  private readonly stop = (): void => {
    clearTimeout(this.timeout);
    clearTimeout(this.patience);
    this.closing.removeEventListener('abort', this.drop);
    this.socket.off('readable', this.look).off('close', this.stop);
  };

  private readonly look = (): void => {
    const { socket } = this;
    const more: Buffer | null = socket.read();
    if (more !== null) this.received = Buffer.concat([this.received, more]);
    if (this.received.length < PREFACE.length || socket.readableEnded) return;
    if (this.received.subarray(0, PREFACE.length).equals(PREFACE)) this.lookAtFrames();
    else this.servers.http1(this.handOver());
  };

  private lookAtFrames(): void {
    const { socket } = this;
    const { frames, rest } = framesIn(this.received.subarray(PREFACE_BYTES));
    const kept = frames.filter((frame) => !this.answers(frame));
    this.received = Buffer.concat([this.received.subarray(0, PREFACE_BYTES), ...kept, rest]);
    const first = kept.find((frame) => frame[3] !== FRAME.settings && frame[3] !== FRAME.windowUpdate);
    if (this.settings !== 'sent' && (first !== undefined || this.isImpatient)) {
      this.handOver();
      this.servers.http2(first !== undefined && mendAuthority(first) !== first ? mending(socket) : socket, socket);
    } else if (this.received.length > MAX_OPENING_BYTES) {
      this.drop();
    } else if (this.settings === 'unsent' && kept.length > 0) this.greet(kept[0]?.equals(EMPTY_SETTINGS) === true);
  }

  /**
   * etcd's Go client sends a share of its calls to every endpoint that has greeted it, and repeats no write. So it is not
   * greeted by a learner that is joining. Other clients are, since they may have come to ask how far it is.
   */
  private greet(isGo: boolean): void {
    clearTimeout(this.patience);
    if (isGo && this.servers.isJoining()) {
      this.patience = setTimeout(this.look, JOINING_POLL_MS);
      return;
    }
    this.settings = 'sent';
    this.socket.write(EMPTY_SETTINGS);
    if (!isGo) this.patience = setTimeout(this.losePatience, FIRST_REQUEST_MS);
  }

  private readonly losePatience = (): void => {
    this.isImpatient = true;
    this.look();
  };

  /** Returns true for a frame that it has dealt with itself. */
  private answers(frame: Buffer): boolean {
    if (frame[3] === FRAME.settings && frame[4] === ACK && this.settings === 'sent') {
      this.settings = 'acknowledged';
      clearTimeout(this.timeout);
      return true;
    }
    if (frame[3] !== FRAME.ping || frame[4] === ACK || this.settings !== 'acknowledged') return false;
    if (this.socket.writableNeedDrain) this.drop();
    else this.socket.write(Buffer.concat([frame.subarray(0, 4), Buffer.of(ACK), frame.subarray(5, HEAD_BYTES + 8)]));
    return true;
  }

  private handOver(): Socket {
    this.stop();
    this.socket.unshift(this.received);
    return this.socket;
  }
}
