import type { ClientDuplexStream } from '@grpc/grpc-js';
import type { WatchRequest } from '../../generated/public/etcdserverpb/WatchRequest.js';
import type { WatchResponse } from '../../generated/public/etcdserverpb/WatchResponse.js';
import { HISTORY_LOST } from '../../lib/public/errors.js';
import { SynodError } from '../errors.js';
import { revisionOf } from '../kv.js';
import type { Follower } from '../transport/follower.js';
import type { Link } from '../transport/learners.js';
import type { Login } from '../transport/login.js';
import { denialIn, reasonOf, wantsToken } from '../transport/status.js';
import { methodOf } from '../transport/unary.js';
import { bigintOf, clusterIdOf, type Decoded, decoderOf } from '../transport/wire.js';
import { eventOf, type WatchEvent } from './event.js';
import type { Subscription } from './subscription.js';

type Response = Decoded<WatchResponse>;

const { path, requestSerialize } = methodOf<WatchRequest, unknown>('etcdserverpb.Watch', 'Watch');
const decodeResponse = decoderOf<WatchResponse>('etcdserverpb.WatchResponse');
/** The id of a reply that speaks for all the watches of the stream. */
const EVERY_WATCH = -1;
/** A quiet watch keeps its place near the present, or compaction would overtake it before it next has to resume. */
const PROGRESS_EVERY_MS = 2000;

/** Carries all of a client's watches on one stream, and creates them again wherever that stream moves. */
export class WatchStream {
  /** Each attachment has a new id, so late replies to an earlier one find nobody. */
  private readonly ids = new Map<Subscription, number>();
  private lastId = 0;
  /** On the present stream: the requests that await their `created`, which come in order, and the watches that had it. */
  private readonly asked = new Map<number, Subscription>();
  private readonly created = new Map<number, Subscription>();
  /** The events so far of a revision that comes in fragments. */
  private readonly fragments = new Map<Subscription, WatchEvent[]>();
  private stream: ClientDuplexStream<WatchRequest, Response> | undefined;
  private running: AbortController | undefined;

  constructor(
    private readonly follower: Follower,
    private readonly login: Login | undefined,
  ) {}

  /** Does nothing for one that is attached already, has failed or has no room. */
  attach(subscription: Subscription): void {
    if (this.ids.has(subscription) || subscription.error !== undefined || subscription.isFull) return;
    this.ids.set(subscription, ++this.lastId);
    if (this.running === undefined) void this.run();
    else this.create(subscription, this.lastId);
  }

  detach(subscription: Subscription): void {
    const id = this.ids.get(subscription);
    if (id === undefined) return;
    this.ids.delete(subscription);
    this.fragments.delete(subscription);
    this.created.delete(id);
    if (this.ids.size > 0) {
      this.stream?.write({ cancel_request: { watch_id: id } });
      return;
    }
    this.stop();
  }

  private stop(): void {
    this.running?.abort();
    this.running = undefined;
    this.stream = undefined;
  }

  private async run(): Promise<void> {
    this.running = new AbortController();
    const { signal } = this.running;
    const askForProgress = (): unknown =>
      this.stream?.writableLength === 0 && this.stream.write({ progress_request: {} });
    const timer = setInterval(askForProgress, PROGRESS_EVERY_MS).unref();
    try {
      for await (const response of this.follower.follow((link) => this.open(link), { signal, timeoutMs: Infinity })) {
        if (!signal.aborted) this.onResponse(response);
      }
    } catch (error) {
      if (!signal.aborted) for (const subscription of [...this.ids.keys()]) this.end(subscription, error);
    } finally {
      clearInterval(timer);
    }
  }

  private open(link: Link): ClientDuplexStream<WatchRequest, Response> {
    this.stream = link.channel.makeBidiStreamRequest(path, requestSerialize, decodeResponse);
    this.asked.clear();
    this.created.clear();
    this.fragments.clear();
    for (const [subscription, id] of this.ids) this.create(subscription, id);
    return this.stream;
  }

  private create(subscription: Subscription, id: number): void {
    this.asked.set(id, subscription);
    const { request, nextRevision } = subscription;
    this.stream?.write({ create_request: { ...request, start_revision: nextRevision, watch_id: id, fragment: true } });
  }

  private onResponse(response: Response): void {
    if (response.canceled && this.login !== undefined && wantsToken(response.cancel_reason)) {
      // A token goes with the opening of a stream, so all the watches move to a new one.
      this.login.forget();
      this.stop();
      void this.run();
      return;
    }
    const id = response.watch_id.toNumber();
    const subscription = response.created ? this.onCreated() : this.created.get(id);
    if (subscription === undefined) {
      if (id !== EVERY_WATCH || response.created) return;
      for (const each of this.created.values()) each.receive([], revisionOf(response));
    } else if (response.canceled) {
      this.end(subscription, cancellationOf(response, subscription.nextRevision));
    } else if (response.created) {
      const clusterId = clusterIdOf(response.header ? bigintOf(response.header.cluster_id) : 0n);
      subscription.clusterId ||= clusterId;
      if (clusterId !== '' && clusterId !== subscription.clusterId) this.end(subscription, brokenError(response));
    } else {
      const events = this.fragments.get(subscription) ?? [];
      for (const event of response.events) events.push(eventOf(event));
      if (response.fragment) {
        this.fragments.set(subscription, events);
        return;
      }
      this.fragments.delete(subscription);
      subscription.receive(events, events.at(-1)?.revision ?? revisionOf(response));
      if (subscription.isFull) this.detach(subscription);
    }
  }

  /** A refusal carries no id, so the reply is matched by its position. */
  private onCreated(): Subscription | undefined {
    const [oldest] = this.asked;
    if (oldest === undefined) return undefined;
    const [id, subscription] = oldest;
    this.asked.delete(id);
    if (this.ids.get(subscription) !== id) return undefined;
    this.created.set(id, subscription);
    subscription.hasStarted = true;
    return subscription;
  }

  private end(subscription: Subscription, error: unknown): void {
    subscription.fail(error);
    this.detach(subscription);
  }
}

/** As `compacted`, since the cure is the same: read the keys again. */
function brokenError(created: Response): SynodError {
  const compactRevision = created.compact_revision.toNumber() || revisionOf(created);
  const message = `${HISTORY_LOST}: read the keys again, and watch from there`;
  return new SynodError('compacted', message, 'not-applied', { compactRevision });
}

function cancellationOf(response: Response, nextRevision: number): SynodError {
  const compactRevision = response.compact_revision.toNumber();
  if (compactRevision === 0) {
    const denial = denialIn(response.cancel_reason);
    if (denial !== undefined) return new SynodError('denied', `the watch was refused: ${reasonOf(denial)}`);
    const reason = reasonOf(response.cancel_reason);
    return new SynodError(/too many/.test(reason) ? 'overloaded' : 'invalid', `the watch was refused: ${reason}`);
  }
  const message = `revision ${nextRevision} has been compacted; the oldest that can be watched is ${compactRevision}`;
  return new SynodError('compacted', message, 'not-applied', { compactRevision });
}
