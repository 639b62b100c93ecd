import { randomBytes } from 'node:crypto';
import { status } from '@grpc/grpc-js';
import { EMPTY_COMMAND } from '../../lib/public/errors.js';
import { DEFAULT_REQUEST_BYTES, MAX_TIMEOUT_MS } from '../../lib/public/limits.js';
import { callSite, rejection } from '../call-site.js';
import { closedError, type Outcome, otherClusterError, SynodError } from '../errors.js';
import { type CallOptions, timeoutOf } from '../options.js';
import type { Learners, Link } from '../transport/learners.js';
import {
  denialIn,
  errorFromStatus,
  isPassing,
  reasonOf,
  SILENCE,
  tooLargeError,
  wantsToken,
} from '../transport/status.js';
import { type DecodedResult, present } from '../transport/wire.js';
import { type Call, type CallKind, PendingCalls } from './calls.js';
import { type Response, type StreamListener, SubmitStream } from './submit-stream.js';
import { type Batch, Window } from './window.js';

/** How often deadlines and the learner's silence are looked at, while there are calls. */
const TICK_MS = 20;
/** The cluster forgets the clients that have been quiet longest, so an id that has rested this long is replaced. */
const IDENTITY_REST_MS = 20_000;
/** A learner gets this much of its patience again to report that it ran out, with the reason. */
const SILENCE_FACTOR = 1.5;

const NO_CLUSTER = 'it is in no cluster yet';

/** Who the numbered batches come from. */
interface Identity {
  client: string;
  since: number;
  usedAtMs: number;
}

/**
 * Sends commands in batches on one stream, exactly once and in the order of the calls. When the stream breaks or its
 * learner is of no use, the unanswered batches go to the next learner under the same numbers.
 */
export class Pipeline implements StreamListener {
  /** The cluster that a learner last named; empty until one has. While a result is decoded, the one that gave it. */
  clusterId = '';
  /** Something depends on which cluster this is, so a learner that names none will not do. */
  private needsCluster = false;
  private readonly window = new Window();
  private readonly calls: PendingCalls;
  /** Calls above the default size wait until a stream's opening shows whether they can be sent. */
  private holdsLargeCalls = false;
  private stream: SubmitStream | undefined;
  private identity: Identity | undefined;
  private ticker: NodeJS.Timeout | undefined;
  private backoff: NodeJS.Timeout | undefined;
  private flushIsDue = false;
  private loggingIn = false;
  /** The number of the token with which the batches in flight first left. */
  private tokenInFlight = 0;
  /** Attempts that have failed since the last answer. */
  private failures = 0;
  /** While calls keep coming, a slow cluster earns more patience. */
  private lastRoundTripMs = 0;
  /** Counted in ticks, so that a stall of this process is not blamed on the learner. */
  private silentTicks = 0;

  /** With `stale`, it carries only reads, which the learner answers from its own state. */
  constructor(
    private readonly learners: Learners,
    private readonly stale: boolean,
  ) {
    this.calls = new PendingCalls(learners.settings, (visit) => this.window.sweep(visit));
    learners.closed.addEventListener('abort', () => this.window.sweep((call) => this.calls.fail(call, closedError)));
  }

  submit<T>(command: Buffer, kind: CallKind, decode: (result: DecodedResult) => T, options?: CallOptions): Promise<T> {
    return this.learners.closed.aborted ? Promise.reject(closedError()) : this.enqueue(command, kind, decode, options);
  }

  /** Sends writes for a client that is closed, and resolves once they are answered or late. */
  async submitLast(commands: Buffer[], timeoutMs: number): Promise<void> {
    await Promise.allSettled(commands.map((command) => this.enqueue(command, 'write', () => undefined, { timeoutMs })));
  }

  /** Once the client is closed and no call is left. */
  stop(): void {
    this.dropStream();
    clearInterval(this.ticker);
    clearTimeout(this.backoff);
  }

  private enqueue<T>(
    command: Buffer,
    kind: CallKind,
    decode: (result: DecodedResult) => T,
    options?: CallOptions,
  ): Promise<T> {
    const nowMs = performance.now();
    const site = callSite(nowMs);
    return new Promise<T>((resolve) => {
      try {
        const deadlineMs = nowMs + timeoutOf(options, this.learners.settings);
        const signal = options?.signal;
        const clusterId = options?.clusterId || undefined;
        if (clusterId !== undefined) this.require(clusterId);
        const call: Call = {
          command,
          kind,
          decode,
          resolve,
          site,
          deadlineMs,
          signal,
          clusterId,
          inDoubt: false,
          bounced: false,
          settled: false,
        };
        this.calls.admit(call);
        this.window.push(call);
        if (command.length > DEFAULT_REQUEST_BYTES) this.holdsLargeCalls = true;
        this.ticker ??= setInterval(this.tick, TICK_MS);
        this.flushSoon();
      } catch (error) {
        resolve(rejection(error, site));
      }
    });
  }

  onResponse(response: Response): void {
    const stream = present(this.stream);
    this.silentTicks = 0;
    if (response.opening !== null) {
      this.onOpening(stream, response.opening);
      return;
    }
    if (response.cluster_id !== '') this.enterCluster(stream, response.cluster_id);
    const [batch] = this.window.inFlight;
    if (batch === undefined || stream.answered + response.results.length > batch.calls.length) {
      this.onLost(status.INTERNAL, 'it answered what was not asked');
      return;
    }
    for (const result of response.results) this.onResult(batch.calls[stream.answered++] as Call, result);
    if (response.failure !== null) {
      const { error, refused } = response.failure;
      this.onFailure(batch, error?.code ?? status.UNKNOWN, error?.message ?? '', refused);
    } else if (!response.more) {
      if (stream.answered < batch.calls.length) this.onLost(status.INTERNAL, 'it left commands unanswered');
      else this.onComplete(stream, batch);
    }
  }

  onLost(code: status, message: string): void {
    const { link } = present(this.stream);
    this.dropStream();
    this.retry(link, code, message);
  }

  private onResult(call: Call, result: DecodedResult): void {
    const cause = this.learners.login && result.error?.message;
    if (cause && (wantsToken(cause) || cause.endsWith(EMPTY_COMMAND))) {
      call.bounced = true;
      call.inDoubt = false;
      return;
    }
    if (result.error === null && this.window.bounced.length > 0) {
      // Authentication was turned on and off again between two batches. To send them now would break the order.
      const error = new SynodError('interrupted', 'the token ended while the call was on its way');
      for (const overtaken of this.window.bounced.splice(0)) this.calls.fail(overtaken, () => error);
    }
    this.calls.answer(call, result);
  }

  /** After a stream or a login has failed. */
  private retry(link: Link, code: status, message: string): void {
    if (this.learners.mayLogInAgain(link, message)) this.learners.login?.forget();
    else if (denialIn(message) !== undefined) this.deny(code, message);
    else if (code === status.RESOURCE_EXHAUSTED) this.learners.busy(link, reasonOf(message));
    else this.learners.failed(link, reasonOf(message));
    if (this.calls.count === 0) return;
    this.backoff = setTimeout(
      () => {
        this.backoff = undefined;
        this.flush();
      },
      this.learners.backoffMs(++this.failures),
    );
  }

  /** No learner would say otherwise. The next call tries afresh. */
  private deny(code: status, message: string): void {
    this.window.sweep((call) => this.calls.fail(call, (outcome) => errorFromStatus(code, message, outcome)));
    this.forgetIdentity();
  }

  private async logIn(): Promise<void> {
    const link = this.learners.current();
    this.loggingIn = true;
    const failure = await this.learners.logIn(link, { failures: this.failures });
    this.loggingIn = false;
    if (failure === undefined) this.flush();
    else this.retry(link, failure.code, failure.details);
  }

  private onOpening(stream: SubmitStream, opening: NonNullable<Response['opening']>): void {
    stream.link.answered = true;
    // If no learner has caught up, any will do: it waits for a quorum, and says what is missing.
    if (!opening.caught_up && !this.stale && this.failures < this.learners.count - 1) {
      this.onLost(status.UNAVAILABLE, 'it has not caught up');
      return;
    }
    if (opening.cluster_id === '' && this.needsCluster) {
      this.onLost(status.UNAVAILABLE, NO_CLUSTER);
      return;
    }
    if (opening.cluster_id !== '') this.enterCluster(stream, opening.cluster_id);
    const since = opening.applied_slot.toNumber();
    this.identity ??= { client: randomBytes(12).toString('base64url'), since, usedAtMs: performance.now() };
    stream.ready = true;
    stream.largeMessages = opening.large_messages;
    this.sendAgain(stream);
    this.flush();
  }

  /**
   * The token with which the batches in flight left may have ended. Then those that reached the log have bounced, and the
   * others would overtake them with this stream's token. So they go one at a time, and emptied once one has bounced.
   */
  private mayHaveBounced(stream: SubmitStream): boolean {
    return this.window.inFlight.length > 0 && stream.tokenNumber !== this.tokenInFlight;
  }

  private sendAgain(stream: SubmitStream): void {
    const { inFlight } = this.window;
    for (const batch of this.mayHaveBounced(stream) ? inFlight.slice(0, 1) : inFlight) this.send(stream, batch);
  }

  private enterCluster(stream: SubmitStream, clusterId: string): void {
    stream.clusterId = clusterId;
    if (this.clusterId !== '' && this.clusterId !== clusterId)
      this.abandon('the endpoints now lead to another cluster');
    this.clusterId = clusterId;
    this.needsCluster = true;
    this.window.sweep((call) => {
      const wanted = call.clusterId ?? clusterId;
      if (wanted !== clusterId) this.calls.fail(call, () => otherClusterError(wanted, clusterId));
    });
  }

  /** Throws if the stream leads to another cluster. Without a stream, the next one's opening decides. */
  private require(clusterId: string): void {
    this.needsCluster = true;
    if (!this.stream?.ready || this.stream.clusterId === clusterId) return;
    if (this.stream.clusterId !== '') throw otherClusterError(clusterId, this.stream.clusterId);
    this.onLost(status.UNAVAILABLE, NO_CLUSTER);
  }

  private onComplete(stream: SubmitStream, batch: Batch): void {
    const nowMs = performance.now();
    stream.answered = 0;
    this.window.complete();
    if (batch.sequence > 0) present(this.identity).usedAtMs = nowMs;
    this.lastRoundTripMs = nowMs - batch.sentAtMs;
    this.failures = 0;
    if (!this.stale) this.learners.succeeded(stream.link);
    if (this.window.bounced.length > 0 && this.window.inFlight.length === 0) {
      this.learners.login?.forget();
      this.dropStream();
    } else if (this.mayHaveBounced(stream)) this.sendAgain(stream);
    this.flushSoon();
  }

  private onFailure(batch: Batch, code: status, message: string, refused: boolean): void {
    // Batches apply densely in order. If this one never entered the log, none after it can apply under this id.
    const neverApplies = batch.sequence > 0 && refused && batch.attempts === 1;
    if (isPassing(code, message) || wantsToken(message)) {
      if (neverApplies) this.forgetIdentity();
      this.onLost(code, message);
      return;
    }
    if (neverApplies || batch.sequence === 0) {
      for (const call of batch.calls) this.calls.fail(call, () => errorFromStatus(code, message));
      if (neverApplies) this.forgetIdentity();
    } else this.abandon(reasonOf(message));
    this.dropStream();
    this.flushSoon();
  }

  /** The writes in flight cannot be asked about again. Reads can. */
  private abandon(reason: string): void {
    const error = (outcome: Outcome): SynodError => new SynodError('interrupted', reason, outcome);
    for (const batch of this.window.inFlight) {
      for (const call of batch.calls) if (call.kind === 'write') this.calls.fail(call, error);
    }
    this.forgetIdentity();
  }

  private forgetIdentity(): void {
    this.identity = undefined;
    this.window.restart();
  }

  private flushSoon(): void {
    if (this.flushIsDue) return;
    this.flushIsDue = true;
    // At the end of this turn of the event loop, so that all the calls made in it travel together.
    setImmediate(this.flush);
  }

  private readonly flush = (): void => {
    this.flushIsDue = false;
    if (this.calls.count === 0 || this.backoff !== undefined || this.loggingIn) return;
    if (this.identityHasRested()) {
      // A new id needs the learner's present slot, which comes with a new stream.
      this.forgetIdentity();
      this.dropStream();
    }
    if (this.stream === undefined && this.learners.login?.isDue) {
      void this.logIn();
      return;
    }
    this.stream ??= new SubmitStream(this.learners.current(), this.learners.login?.tokens ?? 0, this);
    if (!this.stream.ready || this.mayHaveBounced(this.stream)) return;
    this.tokenInFlight = this.stream.tokenNumber;
    if (this.holdsLargeCalls && !this.stream.largeMessages) this.window.sweep(this.failIfLarge);
    this.holdsLargeCalls = false;
    for (let batch = this.window.seal(); batch !== undefined; batch = this.window.seal()) this.send(this.stream, batch);
  };

  private readonly failIfLarge = (call: Call): void => {
    const bytes = call.command.length;
    if (bytes > DEFAULT_REQUEST_BYTES && !call.inDoubt) this.calls.fail(call, () => tooLargeError(bytes));
  };

  private identityHasRested(): boolean {
    if (this.identity === undefined || performance.now() - this.identity.usedAtMs < IDENTITY_REST_MS) return false;
    return this.window.inFlight.every((batch) => batch.sequence === 0) && this.window.hasWriteQueued;
  }

  private send(stream: SubmitStream, batch: Batch): void {
    const { client, since } = present(this.identity);
    const { sequence } = batch;
    const timeout_ms = Math.ceil(this.patienceMs());
    batch.attempts++;
    batch.sentAtMs = performance.now();
    const { acknowledged, bounced } = this.window;
    if (sequence === 0) stream.send({ stale: this.stale, timeout_ms }, batch);
    else stream.send({ client, since, sequence, acknowledged, timeout_ms }, batch, bounced.length > 0);
  }

  private patienceMs(): number {
    return Math.min(MAX_TIMEOUT_MS, Math.max(this.learners.patienceMs(this.failures), 3 * this.lastRoundTripMs));
  }

  private readonly tick = (): void => {
    this.calls.expire(performance.now(), (outcome) => this.learners.timeoutError(outcome));
    if (this.calls.count === 0) {
      clearInterval(this.ticker);
      this.ticker = undefined;
      this.lastRoundTripMs = 0;
    } else if (this.stream !== undefined) {
      const limitMs = this.patienceMs() * (this.stream.ready ? SILENCE_FACTOR : 1);
      if (++this.silentTicks * TICK_MS > limitMs) this.onLost(status.UNAVAILABLE, SILENCE);
    }
  };

  private dropStream(): void {
    this.stream?.close();
    this.stream = undefined;
    this.silentTicks = 0;
    this.window.requeueReads();
  }
}
