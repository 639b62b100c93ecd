import type { ClientDuplexStream } from '@grpc/grpc-js';
import type { WatchRequest } from '../generated/public/etcdserverpb/WatchRequest.js';
import type { WatchResponse } from '../generated/public/etcdserverpb/WatchResponse.js';
import type { Event } from '../generated/public/mvccpb/Event.js';
import { type Keys, keyRange, Value } from './bytes.js';
import { SynodError } from './errors.js';
import { type KeyValue, keyValueOf, revisionOf } from './kv.js';
import type { CallOptions } from './options.js';
import type { Follower } from './transport/follower.js';
import type { Link } from './transport/learners.js';
import { reasonOf } from './transport/status.js';
import { methodOf } from './transport/unary.js';
import { type Decoded, decoderOf, present } from './transport/wire.js';

/** `timeoutMs` bounds only the start. Once it runs, a watch waits out any outage. */
export interface WatchOptions extends CallOptions {
  /** Start with the changes of this revision, which may be in the past. */
  fromRevision?: number;
  /** Give each change the version that it replaced. */
  previous?: boolean;
  only?: 'put' | 'delete';
}

/** A change to a key. The value of a deletion is empty. */
export class WatchEvent extends Value {
  readonly key: Buffer;
  readonly revision: number;

  constructor(
    readonly type: 'put' | 'delete',
    /** The new version. For a deletion, only its key and `modRevision` are set. */
    readonly entry: KeyValue,
    readonly previous: KeyValue | undefined,
  ) {
    super(entry.value);
    this.key = entry.key;
    this.revision = entry.modRevision;
  }
}

export interface Watch extends AsyncGenerator<WatchEvent, void> {
  /** Gives the first revision that the watch covers. Every change made after it resolves will be seen. */
  readonly started: Promise<number>;
}

const { path, requestSerialize } = methodOf<WatchRequest, unknown>('etcdserverpb.Watch', 'Watch');
const decodeResponse = decoderOf<WatchResponse>('etcdserverpb.WatchResponse');
const DELETE = 1;
/** A quiet watch keeps its place near the present, or compaction would overtake it before it next has to resume. */
const PROGRESS_EVERY_MS = 2000;

export function startWatch(follower: Follower, keys: Keys, started: Promise<number>, options: WatchOptions): Watch {
  // The iterator reports a failed start too, so nobody has to await this.
  started.catch(() => undefined);
  return Object.assign(events(follower, keys, started, options), { started });
}

async function* events(
  follower: Follower,
  keys: Keys,
  started: Promise<number>,
  options: WatchOptions,
): AsyncGenerator<WatchEvent, void> {
  let nextRevision = await started;
  const open = (link: Link): ClientDuplexStream<WatchRequest, Decoded<WatchResponse>> => {
    const stream = link.channel.makeBidiStreamRequest(path, requestSerialize, decodeResponse);
    const filters = options.only && [options.only === 'put' ? ('NODELETE' as const) : ('NOPUT' as const)];
    const create_request = { ...keyRange(keys), start_revision: nextRevision, prev_kv: options.previous, filters };
    stream.write({ create_request });
    const askForProgress = (): unknown => stream.writableLength === 0 && stream.write({ progress_request: {} });
    const timer = setInterval(askForProgress, PROGRESS_EVERY_MS).unref();
    return stream.on('status', () => clearInterval(timer)).on('close', () => clearInterval(timer));
  };

  for await (const response of follower.follow(open, options)) {
    if (response.canceled) throw cancellationOf(response, nextRevision);
    if (response.created) continue;
    // A response holds whole revisions, so resuming after its last one repeats and skips nothing.
    const batch = response.events.map(eventOf);
    nextRevision = Math.max(nextRevision, (batch.at(-1)?.revision ?? revisionOf(response)) + 1);
    yield* batch;
  }
}

function eventOf({ type, kv, prev_kv }: Decoded<Event>): WatchEvent {
  const previous = prev_kv === null ? undefined : keyValueOf(prev_kv);
  return new WatchEvent(type === DELETE ? 'delete' : 'put', keyValueOf(present(kv)), previous);
}

function cancellationOf(response: Decoded<WatchResponse>, nextRevision: number): SynodError {
  const compactRevision = response.compact_revision.toNumber();
  if (compactRevision === 0) {
    const reason = reasonOf(response.cancel_reason);
    return new SynodError(/too many/.test(reason) ? 'overloaded' : 'invalid', `the watch was refused: ${reason}`);
  }
  const message = `revision ${nextRevision} has been compacted; the oldest that can be watched is ${compactRevision}`;
  return new SynodError('compacted', message, 'not-applied', { compactRevision });
}
