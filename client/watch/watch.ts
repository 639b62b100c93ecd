import type { WatchCreateRequest } from '../../generated/public/etcdserverpb/WatchCreateRequest.js';
import { type Keys, keyRange } from '../bytes.js';
import { type CallSite, callSite, forCaller } from '../call-site.js';
import type { Connection } from '../connection.js';
import { abortedError } from '../errors.js';
import { type CallOptions, timeoutOf } from '../options.js';
import { MAX_TIMER_MS, onAbort } from '../transport/waiting.js';
import type { WatchEvent } from './event.js';
import { Subscription } from './subscription.js';

/** `timeoutMs` bounds only the start. Once it runs, a watch waits out any outage. */
export interface WatchOptions extends CallOptions {
  /** Start with the changes of this revision, which may be in the past. */
  fromRevision?: number;
  /** Give each change the version that it replaced. */
  previous?: boolean;
  only?: 'put' | 'delete';
}

export interface Watch extends AsyncGenerator<WatchEvent, void> {
  /** Gives the first revision that the watch covers. Every change made after it resolves will be seen. */
  readonly started: Promise<number>;
}

export function startWatch(connection: Connection, keys: Keys, started: Promise<number>, options: WatchOptions): Watch {
  // The iterator reports a failed start too, so nobody has to await this.
  started.catch(() => undefined);
  const startsHere = !options.fromRevision;
  const clusterId = started.then(
    () => options.clusterId ?? (startsHere ? connection.pipeline.clusterId : ''),
    () => '',
  );
  return Object.assign(events(connection, keys, { started, clusterId, site: callSite() }, options), { started });
}

async function* events(
  { learners, watches }: Connection,
  keys: Keys,
  { started, clusterId, site }: { started: Promise<number>; clusterId: Promise<string>; site: CallSite },
  options: WatchOptions,
): AsyncGenerator<WatchEvent, void> {
  const { signal, only, previous } = options;
  const fromRevision = await started;
  const filters: WatchCreateRequest['filters'] = only && [only === 'put' ? 'NODELETE' : 'NOPUT'];
  const subscription = new Subscription(
    { ...keyRange(keys), prev_kv: previous, filters },
    fromRevision,
    await clusterId,
  );
  const checkStart = (): unknown => subscription.hasStarted || subscription.fail(learners.timeoutError('not-applied'));
  const timer = setTimeout(checkStart, Math.min(timeoutOf(options, learners.settings), MAX_TIMER_MS)).unref();
  const stopListening = onAbort([signal], () => subscription.fail(abortedError(signal as AbortSignal)));
  try {
    for (;;) {
      watches.attach(subscription);
      for (const event of await subscription.take()) {
        if (signal?.aborted) throw abortedError(signal);
        yield event;
      }
    }
  } catch (error) {
    throw forCaller(error, site);
  } finally {
    clearTimeout(timer);
    stopListening();
    watches.detach(subscription);
  }
}
