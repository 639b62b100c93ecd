import { type ServiceError, status } from '@grpc/grpc-js';
import type { StatusRequest } from '../../generated/public/synod/v1/StatusRequest.js';
import type { StatusResponse__Output } from '../../generated/public/synod/v1/StatusResponse.js';
import { NOTHING_CHANGED } from '../../lib/public/errors.js';
import { MAX_TIMEOUT_MS } from '../../lib/public/limits.js';
import { publicMethod } from '../../lib/public/protos.js';
import { callSite, forCaller } from '../call-site.js';
import { abortedError, closedError, type Outcome } from '../errors.js';
import { type CallOptions, timeoutOf } from '../options.js';
import type { Learners, Link } from './learners.js';
import { errorFromCall, isPassing, isRefusal, reasonOf } from './status.js';
import { onAbort, pause } from './waiting.js';

export interface Method<Request, Response> {
  path: string;
  requestSerialize: (request: Request) => Buffer;
  responseDeserialize: (bytes: Buffer) => Response;
}

export function methodOf<Request, Response>(service: string, name: string): Method<Request, Response> {
  return publicMethod(`${service}/${name}`);
}

export const STATUS = methodOf<StatusRequest, StatusResponse__Output>('synod.v1.ClusterService', 'Status');

/** A learner that has no data, and so no users, refuses a login and still serves these. */
const WITHOUT_DATA = /^\/synod\.v1\.ClusterService\/(Status|Init|Recover)$/;

const LEAST_WRITE_MS = 500;

export interface UnaryOptions extends CallOptions {
  /** What a repeat of the request would do. A `single-write` is never repeated once it may have arrived. */
  effect: 'read' | 'repeatable-write' | 'single-write';
  /** A tighter bound on each attempt than the client's own. */
  attemptMs?: number;
}

/** Makes a call outside the pipeline, trying one learner after another until the deadline. */
export async function callUnary<Request, Response>(
  learners: Learners,
  method: Method<Request, Response>,
  request: Request,
  options: UnaryOptions,
): Promise<Response> {
  const site = callSite();
  try {
    return await tryEachLearner(learners, method, request, options);
  } catch (error) {
    throw forCaller(error, site);
  }
}

async function tryEachLearner<Request, Response>(
  learners: Learners,
  method: Method<Request, Response>,
  request: Request,
  options: UnaryOptions,
): Promise<Response> {
  const { effect, signal, attemptMs = Number.POSITIVE_INFINITY } = options;
  const signals = [signal, learners.closed];
  const deadlineMs = performance.now() + timeoutOf(options, learners.settings);
  const leftMs = (): number => deadlineMs - performance.now();
  let outcome: Outcome = 'not-applied';

  for (let failures = 0; ; failures++) {
    if (failures > 0) await pause(Math.min(learners.backoffMs(failures), leftMs()), ...signals);
    if (signal?.aborted) throw abortedError(signal, outcome);
    if (learners.closed.aborted) throw closedError(outcome);
    if (leftMs() < 1) throw learners.timeoutError(outcome);

    const link = learners.current();
    const patienceMs = Math.min(learners.patienceMs(failures), attemptMs);
    // A write waits for a sign of life, so that a learner that is down or frozen leaves no doubt about its outcome.
    const knock = effect === 'single-write' || (effect === 'repeatable-write' && !link.answered);
    const loginError = await learners.logIn(link, { failures, leftMs: leftMs(), signals });
    let error = loginError?.code === status.UNAVAILABLE && WITHOUT_DATA.test(method.path) ? undefined : loginError;
    if (link.retired) continue;
    if (knock) error ??= (await attempt(link, STATUS, {}, Math.min(patienceMs, leftMs()), signals)).error;
    if (error === undefined) {
      if (link.retired) continue;
      const allowedMs = effect === 'single-write' ? leftMs() : Math.min(patienceMs, leftMs());
      const reply = await attempt(link, method, request, allowedMs, signals);
      if (reply.error === undefined) {
        if (method.path !== STATUS.path) learners.succeeded(link);
        return reply.response;
      }
      error = reply.error;
      const didNothing = error.details.endsWith(NOTHING_CHANGED);
      // An attempt with so little time would end in doubt.
      if (didNothing && effect === 'single-write' && leftMs() < LEAST_WRITE_MS) throw errorFromCall(error, outcome);
      if (effect !== 'read' && !didNothing && !isRefusal(error.code)) outcome = 'unknown';
    }
    if (signals.some((each) => each?.aborted)) continue;
    if (learners.mayLogInAgain(link, error.details)) continue;
    if (!isPassing(error.code, error.details) || (effect === 'single-write' && outcome === 'unknown')) {
      throw errorFromCall(error, outcome);
    }
    // An attempt that the caller's deadline cut short says nothing about the learner.
    if (error.code === status.DEADLINE_EXCEEDED && leftMs() < 2) throw learners.timeoutError(outcome);
    if (error.code === status.RESOURCE_EXHAUSTED) learners.busy(link, reasonOf(error.details));
    else learners.failed(link, reasonOf(error.details));
  }
}

type Reply<Response> = { error: ServiceError } | { error?: undefined; response: Response };

/** One try on one link. */
export async function attempt<Request, Response>(
  link: Link,
  { path, requestSerialize, responseDeserialize }: Method<Request, Response>,
  request: Request,
  timeoutMs: number,
  signals: readonly (AbortSignal | undefined)[],
): Promise<Reply<Response>> {
  let stopListening = (): void => undefined;
  const reply = await new Promise<Reply<Response>>((resolve) => {
    const deadline = Date.now() + Math.ceil(Math.min(timeoutMs, MAX_TIMEOUT_MS));
    const call = link.channel.makeUnaryRequest(
      path,
      requestSerialize,
      responseDeserialize,
      request,
      { deadline },
      (error, response) => resolve(error === null ? { response: response as Response } : { error }),
    );
    stopListening = onAbort(signals, () => call.cancel());
  });
  stopListening();
  link.answered ||= reply.error === undefined;
  return reply;
}
