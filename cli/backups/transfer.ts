import { type Client as Channel, type ServiceError, status } from '@grpc/grpc-js';
import { statusOf } from '../../client/cluster.js';
import { Learners } from '../../client/transport/learners.js';
import { denialIn, reasonOf } from '../../client/transport/status.js';
import type { StatusResponse__Output } from '../../generated/public/synod/v1/StatusResponse.js';
import { publicMethod } from '../../lib/public/protos.js';
import { type ClientFlags, clientOptionsOf, DENIED_ADVICE } from '../connect.js';
import { diagnose, type Finding } from '../diagnosis.js';
import { CommandError } from '../exit.js';
import { Progress } from '../output.js';
import { likelyMistakes } from '../reaching.js';

const statusMethod = publicMethod<object, StatusResponse__Output>('synod.v1.ClusterService/Status');
const DIAGNOSIS_MS = 2000;

export interface Attempt {
  endpoint: string;
  channel: Channel;
  /** Aborted when `--timeout` passes with no progress. */
  stalled: AbortSignal;
  /** Reports progress. */
  advance(text: string): void;
}

/** Runs a transfer at each endpoint in turn, until one learner is available and sees it through. `withoutQuorum` is further advice. */
export async function transfer<T>(
  flags: ClientFlags,
  run: (attempt: Attempt) => Promise<T>,
  withoutQuorum = '',
): Promise<T> {
  const learners = new Learners(clientOptionsOf(flags));
  const progress = new Progress();
  const problems: string[] = [];
  let advice = 'Check --endpoints and `synod status`, and run it again.';
  try {
    while (problems.length < learners.count) {
      const link = learners.current();
      const stall = new AbortController();
      const timer = setTimeout(() => stall.abort(), flags.timeout);
      const advance = (text: string): void => {
        timer.refresh();
        progress.update(text);
      };
      try {
        await logIn(learners, stall.signal);
        return await run({ endpoint: link.endpoint, channel: link.channel, stalled: stall.signal, advance });
      } catch (error) {
        // It had not connected yet, and another connection to the same endpoint has.
        if (link.retired) continue;
        const { code, details = '' } = error as Partial<ServiceError>;
        const reason = whyCallFailed(error, stall.signal);
        if (reason === undefined) throw error;
        if (denialIn(details) !== undefined) throw new CommandError(`${reason}\n${DENIED_ADVICE}`);
        if (code === status.FAILED_PRECONDITION || code === status.INVALID_ARGUMENT) throw new CommandError(reason);
        const finding = await askWhatIsWrong(link.channel);
        const isNews = finding !== undefined && !reason.includes(finding.cause);
        problems.push(`${link.endpoint}: ${reason}${isNews ? `: ${finding.cause}` : ''}`);
        if (finding !== undefined) advice = `${finding.next}\n${withoutQuorum}`.trim();
        learners.failed(link, reason);
      } finally {
        clearTimeout(timer);
      }
    }
    const reasons = problems.join('; ');
    throw new CommandError([reasons, ...likelyMistakes(flags, reasons), advice].join('\n'));
  } finally {
    progress.done();
    learners.close();
  }
}

/** What keeps the cluster from working, if the learner at the other end answers and knows of something. */
async function askWhatIsWrong(channel: Channel): Promise<Finding | undefined> {
  const reply = await askStatus({ channel, stalled: AbortSignal.timeout(DIAGNOSIS_MS) }).catch(() => undefined);
  const seen = reply && statusOf(reply);
  return seen && (seen.problem !== '' || seen.leader === '') ? diagnose(seen)[0] : undefined;
}

/** At the present endpoint. A learner that has no data refuses, and the next call then says why. */
export async function logIn(learners: Learners, stalled: AbortSignal): Promise<void> {
  const failure = await learners.login?.run(learners.current(), Number.POSITIVE_INFINITY, [stalled]);
  if (failure !== undefined && failure.code !== status.UNAVAILABLE) throw failure;
}

/** Undefined if the error is not that of a call. */
export function whyCallFailed(error: unknown, stalled: AbortSignal): string | undefined {
  const { details } = error as Partial<ServiceError>;
  if (error instanceof CommandError) return undefined;
  if (stalled.aborted) return 'no progress within --timeout';
  return details === undefined ? undefined : reasonOf(details);
}

/** What the learner at the other end says of itself. It needs no quorum. */
export function askStatus({ channel, stalled }: Pick<Attempt, 'channel' | 'stalled'>): Promise<StatusResponse__Output> {
  const { path, requestSerialize, responseDeserialize } = statusMethod;
  return new Promise((resolve, reject) => {
    const call = channel.makeUnaryRequest(path, requestSerialize, responseDeserialize, {}, (error, response) =>
      response === undefined ? reject(error) : resolve(response),
    );
    stalled.addEventListener('abort', () => call.cancel());
  });
}
