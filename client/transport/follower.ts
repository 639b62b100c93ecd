import { type ClientReadableStream, status } from '@grpc/grpc-js';
import type { MemberListRequest } from '../../generated/public/etcdserverpb/MemberListRequest.js';
import { abortedError, closedError } from '../errors.js';
import { type CallOptions, timeoutOf } from '../options.js';
import type { Learners, Link } from './learners.js';
import { errorFromCall, type Failure, isPassing, isRefusal, reasonOf } from './status.js';
import { attempt, methodOf } from './unary.js';
import { onAbort, pause } from './waiting.js';

/** A linearizable read that needs no rights. A learner that answers it is awake, has a quorum and is not behind. */
const PROBE = methodOf<MemberListRequest, unknown>('etcdserverpb.Cluster', 'MemberList');
const PROBE_EVERY_MS = 1000;

/** Runs the streams that stay open, for watches and tails, and moves them when their learner stops being of use. */
export class Follower {
  /** How many streams each probed link carries. */
  private readonly streamCounts = new Map<Link, number>();

  constructor(private readonly learners: Learners) {}

  /**
   * Gives the messages of the stream that `open` starts, and calls it again after each failure, once the messages so
   * far have been taken. The deadline covers the wait for the first message; after that it tries for ever.
   */
  async *follow<Message>(
    open: (link: Link) => ClientReadableStream<Message>,
    options: CallOptions,
  ): AsyncGenerator<Message, never> {
    const { learners } = this;
    const { signal } = options;
    const ended = new AbortController();
    const late = new AbortController();
    const signals = [signal, learners.closed, late.signal];
    void pause(timeoutOf(options, learners.settings), ended.signal).then(() => ended.signal.aborted || late.abort());
    try {
      for (let failures = 0; ; failures++) {
        if (failures > 0) await pause(learners.backoffMs(failures), ...signals);
        if (signal?.aborted) throw abortedError(signal);
        if (learners.closed.aborted) throw closedError();
        if (late.signal.aborted) throw learners.timeoutError('not-applied');

        const link = learners.current();
        const refusal = await learners.logIn(link, { failures, signals });
        if (link.retired || signals.some((each) => each?.aborted)) continue;
        if (refusal !== undefined) {
          this.onFailure(link, refusal);
          continue;
        }
        const stream = open(link);
        const release = this.hold(link, stream, signals);
        try {
          for await (const message of stream) {
            if (signals.some((each) => each?.aborted)) break;
            ended.abort();
            failures = 0;
            yield message;
          }
          if (!signals.some((each) => each?.aborted)) learners.failed(link, 'the stream ended');
        } catch (thrown) {
          if (!signals.some((each) => each?.aborted)) this.onFailure(link, thrown as Failure);
        } finally {
          release();
        }
      }
    } finally {
      ended.abort();
    }
  }

  /** Throws unless another attempt could do better. */
  private onFailure(link: Link, error: Failure): void {
    const { learners } = this;
    if (learners.mayLogInAgain(link, error.details)) return;
    if (!isPassing(error.code, error.details)) throw errorFromCall(error);
    if (error.code === status.RESOURCE_EXHAUSTED) learners.busy(link, reasonOf(error.details));
    else learners.failed(link, reasonOf(error.details));
  }

  /** Cancels `stream` when it should move or end, and has its link probed meanwhile. */
  private hold(link: Link, stream: ClientReadableStream<unknown>, signals: (AbortSignal | undefined)[]): () => void {
    const cancel = (): void => stream.cancel();
    // Cancelling raises an error even when nobody is reading any more.
    stream.on('error', () => undefined);
    link.onRetired.add(cancel);
    const stopListening = onAbort(signals, cancel);
    const count = this.streamCounts.get(link);
    this.streamCounts.set(link, (count ?? 0) + 1);
    if (count === undefined) this.probeLater(link);
    return () => {
      cancel();
      stopListening();
      link.onRetired.delete(cancel);
      if (this.streamCounts.has(link)) this.streamCounts.set(link, (this.streamCounts.get(link) ?? 1) - 1);
    };
  }

  /** A silent stream may be quiet, or its learner may be frozen or cut off. Other calls, or else a probe, tell which. */
  private probeLater(link: Link): void {
    const { learners } = this;
    const { confirmations } = link;
    const probe = async (): Promise<void> => {
      if (link.retired || this.streamCounts.get(link) === 0) {
        this.streamCounts.delete(link);
        return;
      }
      if (link.confirmations === confirmations) {
        const timeoutMs = 2 * learners.settings.failoverMs;
        let error = await learners.logIn(link);
        if (!link.retired)
          error ??= (await attempt(link, PROBE, { linearizable: true }, timeoutMs, [learners.closed])).error;
        if (error !== undefined && !isRefusal(error.code)) learners.failed(link, reasonOf(error.details));
      }
      this.probeLater(link);
    };
    setTimeout(probe, PROBE_EVERY_MS).unref();
  }
}
