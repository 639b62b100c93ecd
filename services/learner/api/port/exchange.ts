import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { status } from '@grpc/grpc-js';
import { etcdError } from '../../../../lib/public/errors.js';
import type { Logger } from '../../../../lib/runtime/log.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { Admission, Release } from './admission.js';
import { type Call, cancelledError, commonNameOf, isLong, type Reply, timeoutWithin } from './call.js';
import type { Connection } from './connections.js';
import type { Intake } from './intake.js';
import { isSmall, ReplyWriter, type Wire } from './reply-writer.js';
import { type Flow, type Framing, RequestReader } from './request-reader.js';
import type { Method } from './router.js';
import { ServerStream, statusOf } from './server-stream.js';
import type { Unread } from './unread.js';

/** Node's timers take no more. A deadline beyond it is left to the client. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** What the calls of all transports share. */
export interface Traffic {
  admission: Admission;
  intake: Intake;
  unread: Unread;
  log: Logger;
  open: Set<Exchange>;
  closing: AbortSignal;
}

/** What a transport knows of a call once its headers are there. */
export interface Opening {
  connection: Connection;
  flow: Flow;
  source: Readable;
  framing: Framing;
  wire: Wire;
  /** Until the client's deadline. */
  leftMs: number;
  needsLeader: boolean;
  token: string;
  /** The one that did the TLS handshake, if any. */
  socket: Socket | undefined;
}

/** One call, from its first byte until its transport calls `over`. */
export class Exchange {
  private readonly reader: RequestReader;
  private readonly deadlineMs: number;
  private releases: Release[] | undefined = [];
  private isServing = false;
  private stream: ServerStream<Reply> | undefined;
  private writer: ReplyWriter | undefined;
  private controller: AbortController | undefined;
  /** Why its handler should give up. */
  private reason: RpcError | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly traffic: Traffic,
    private readonly method: Method,
    private readonly opening: Opening,
  ) {
    const { source, framing, flow, leftMs } = opening;
    this.deadlineMs = performance.now() + leftMs;
    this.reader = new RequestReader(source, framing, traffic.intake, flow, this.deadlineMs, (error) =>
      this.fail(method.report(error)),
    );
  }

  get isUnary(): boolean {
    return this.method.kind !== 'stream';
  }

  start(): void {
    const { traffic, method, opening, reader } = this;
    opening.connection.calls++;
    traffic.open.add(this);
    try {
      if (traffic.closing.aborted) throw etcdError('stopped');
      if (method.streamsRequests) void this.serve();
      else {
        this.afterReply(traffic.admission.call(opening.connection.name));
        reader.readOne(() => void this.serve());
      }
    } catch (error) {
      this.fail(method.report(error));
    }
  }

  /** Answers with this error, if it still can. */
  fail(error: RpcError): void {
    this.abort(error);
    this.reader.close();
    if (this.stream !== undefined) this.stream.end(error);
    else this.opening.wire.end(statusOf(error));
  }

  /** The learner is stopping. Streams and waits go elsewhere, and other calls may finish. */
  wind(): void {
    if (this.method.kind === 'stream') this.fail(etcdError('stopped'));
    else if (this.method.kind === 'waits') this.abort(etcdError('stopped'));
  }

  /** The reply has left, or the client has. */
  over(): void {
    const { releases } = this;
    if (releases === undefined) return;
    this.releases = undefined;
    this.traffic.open.delete(this);
    this.opening.connection.callEnded();
    clearTimeout(this.timer);
    // A request that consensus still works on keeps its room.
    if (!this.isServing) this.reader.close();
    this.writer?.over();
    this.controller?.abort(cancelledError());
    for (const release of releases) release();
  }

  private async serve(): Promise<void> {
    const { method, reader } = this;
    const call = this.describe();
    if (method.kind !== 'unary' && !method.streamsRequests) {
      // From here on it counts as a stream.
      reader.close();
      this.releases?.pop()?.();
    }
    if (method.kind === 'stream') {
      this.keepDeadline();
      await method.serve(this.openStream(), reader, call);
      reader.close();
      return;
    }
    try {
      this.isServing = true;
      const reply = await method.serve(reader.request as Buffer, call);
      reader.close();
      if (isSmall(reply)) this.opening.wire.answer(reply);
      else await this.answerAtLength(reply);
    } catch (error) {
      this.fail(error as RpcError);
    }
  }

  private async answerAtLength(reply: Reply): Promise<void> {
    const stream = this.openStream();
    if (isLong(reply)) {
      const room = await this.traffic.admission.pieces(this.opening.connection.name, reply.bytes, () => stream.closed);
      if (room !== undefined) this.afterReply(room);
    }
    await stream.send(reply);
    stream.end();
  }

  private describe(): Call {
    const { connection, needsLeader, token, socket } = this.opening;
    return {
      connection: connection.name,
      usage: connection.usage,
      timeoutMs: timeoutWithin(this.deadlineMs - performance.now()),
      needsLeader,
      token,
      commonName: () => commonNameOf(socket),
      caller: undefined,
      cancellation: () => this.cancellation(),
      afterReply: (release) => this.afterReply(release),
    };
  }

  private openStream(): ServerStream<Reply> {
    this.writer = new ReplyWriter(this.opening.wire, this.traffic, this.method.kind === 'stream');
    this.stream = new ServerStream<Reply>(this.writer);
    if (this.releases === undefined) this.writer.over();
    return this.stream;
  }

  private afterReply(release: Release): void {
    if (this.releases === undefined) release();
    else this.releases.push(release);
  }

  private cancellation(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.reason !== undefined || this.releases === undefined) this.abort(cancelledError());
    else this.keepDeadline();
    return this.controller.signal;
  }

  private abort(reason: RpcError): void {
    this.reason ??= reason;
    this.controller?.abort(this.reason);
  }

  /** Other calls need no timer: the intake ends them while they arrive, and `timeoutMs` afterwards. */
  private keepDeadline(): void {
    const leftMs = this.deadlineMs - performance.now();
    if (leftMs > MAX_TIMER_MS) return;
    this.timer ??= setTimeout(() => this.fail(new RpcError(status.DEADLINE_EXCEEDED, 'Deadline exceeded')), leftMs);
  }
}
