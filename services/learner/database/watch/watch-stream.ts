import type { WatchCreateRequest__Output } from '../../../../generated/public/etcdserverpb/WatchCreateRequest.js';
import type { WatchRequest__Output } from '../../../../generated/public/etcdserverpb/WatchRequest.js';
import { ETCD_ERRORS } from '../../../../lib/public/errors.js';
import { MAX_READ_RESULT_BYTES } from '../../../../lib/public/limits.js';
import type { Allowance } from '../../../../lib/runtime/allowance.js';
import { restoringError } from '../control/control.js';
import type { KeyRange } from '../keys/key-index.js';
import type { KeySpace } from '../keys/key-space.js';
import type { View } from '../view.js';
import type { Sender, WatchHub } from './hub.js';
import { type Headers, NO_WATCH, WatchResponses } from './responses.js';
import { type EventBatch, Watcher } from './watcher.js';

/** A stream is given more events only while less than this is unsent. A response up to this size needs no allowance. */
const SMALL_BYTES = 16 * 1024;
/** A response takes further revisions up to this size. */
const RESPONSE_BYTES = 256 * 1024;
const CROWDED_WAIT_MS = 20;
/** A watcher counts once more against the limit for each so many bytes of its keys. */
const KEY_BYTES_PER_WATCHER = 1024;

/** What all watch streams of a learner share. */
export interface Watching {
  view: View;
  hub: WatchHub;
  streams: Set<WatchStream>;
  watchers: Allowance;
  /** For responses that are not small, until they are sent. */
  bytes: Allowance;
}

/** The way to one client. */
export interface Outlet {
  /** Names the client's connection, for its share of the limits. */
  connection: string;
  headers: Headers;
  /** Calls `sent` once the encoded `WatchResponse` has left, which a slow reader delays, or the client is gone. */
  send(response: Buffer, sent: () => void): void;
  /** Ends the stream with this error. */
  fail(error: unknown): void;
  /** Why the client may not watch this range; empty if it may. */
  refusal?(range: KeyRange): string;
}

/** The watches of one stream. They take turns, and read no faster than the client does. */
export class WatchStream implements Sender {
  private readonly watchers = new Map<bigint, Watcher>();
  private readonly behind = new Set<Watcher>();
  /** Kept between steps, because finding the first of a large set that is emptied from the front is slow. */
  private turns = this.behind.values();
  /** These began with a revision that the store had not reached, and may not have yet. */
  private readonly early = new Set<Watcher>();
  private nextId = 0n;
  private unsentBytes = 0;
  private progressWanted = false;
  private crowded = false;
  private readonly responses: WatchResponses;

  constructor(
    private readonly shared: Watching,
    private readonly outlet: Outlet,
  ) {
    this.responses = new WatchResponses(outlet.headers);
    shared.streams.add(this);
  }

  /** Calls `done` once the answer, if it has one at once, is sent. */
  handle(request: WatchRequest__Output, done: () => void): void {
    if (this.shared.view.restoring) throw restoringError();
    const doomed = request.cancel_request && this.watchers.get(BigInt(request.cancel_request.watch_id));
    if (request.create_request) {
      this.send(this.create(request.create_request), done);
    } else if (doomed) {
      this.end(doomed, this.responses.canceled(this.keys.revision, doomed.id), done);
    } else {
      if (request.progress_request && !request.cancel_request) this.progressWanted = true;
      const answer = this.progressAnswer();
      if (answer) this.send(answer, done);
      else done();
    }
  }

  step(): boolean {
    if (this.behind.size === 0 || !this.hasRoom) return false;
    const watcher = this.turns.next().value;
    if (watcher === undefined) {
      this.turns = this.behind.values();
      return true;
    }
    try {
      this.behind.delete(watcher);
      this.serve(watcher);
      this.answerProgress();
    } catch (error) {
      this.outlet.fail(error);
      return false;
    }
    return this.behind.size > 0 && this.hasRoom;
  }

  /** Tells the watches that asked for it, and have been quiet since the last time, how far the store is. */
  notifyQuiet(): void {
    const { revision } = this.keys;
    if (!this.hasRoom) return;
    for (const watcher of this.watchers.values()) {
      const level = !watcher.isBehind && watcher.startRevision <= revision + 1;
      if (watcher.wantsProgress && watcher.quiet && level) {
        this.send(this.responses.progress(revision, watcher.id));
      }
      watcher.quiet = true;
    }
  }

  /** Ends the watches that the client may no longer have. */
  review(): void {
    for (const watcher of this.watchers.values()) {
      const refusal = this.outlet.refusal?.(watcher);
      if (refusal) this.end(watcher, this.responses.canceled(this.keys.revision, watcher.id, refusal));
    }
  }

  close(): void {
    this.shared.streams.delete(this);
    for (const watcher of this.watchers.values()) this.forget(watcher);
  }

  private get keys(): KeySpace {
    return this.shared.view.contents.keys;
  }

  private get hasRoom(): boolean {
    return this.unsentBytes < SMALL_BYTES && !this.crowded;
  }

  /** Gives the answer. */
  private create(request: WatchCreateRequest__Output): Buffer {
    const { keys, responses } = this;
    const { watchers, hub } = this.shared;
    const refuse = (reason: string): Buffer => responses.refused(keys.revision, reason);
    const chosenId = BigInt(request.watch_id);
    while (chosenId === 0n && this.watchers.has(this.nextId)) this.nextId++;
    const watcher = new Watcher(chosenId || this.nextId, request, keys, this.onBehind);
    const { id, key, rangeEnd } = watcher;
    const refusal = this.outlet.refusal?.(watcher);
    if (refusal) return refuse(refusal);
    if (rangeEnd !== '' && rangeEnd !== '\0' && key >= rangeEnd) return refuse('mvcc: watcher range is empty');
    if (this.watchers.has(id)) return refuse('mvcc: duplicate watch ID provided on the WatchStream');
    if (id === NO_WATCH) return refuse('the watch ID -1 is reserved');
    if (watcher.startRevision < 0) return refuse(ETCD_ERRORS.compacted[1]);
    if (!watchers.take(this.outlet.connection, weightOf(watcher))) return refuse('too many watchers (--max-watchers)');
    if (chosenId === 0n) this.nextId++;
    this.watchers.set(id, watcher);
    hub.add(watcher);
    if (watcher.startRevision > keys.revision + 1) this.early.add(watcher);
    if (watcher.isBehind) this.onBehind(watcher);
    // Some clients resume from this header, so it must not lead one out of a lost history. Nor may a store that is
    // still empty, and may be about to be restored, lead one back to its start.
    const isLost = keys.gaps.around(watcher.startRevision) !== undefined;
    const staysPut = isLost || (keys.revision === 1 && this.early.has(watcher));
    const revision = staysPut ? watcher.startRevision - 1 : keys.revision;
    return responses.created(revision, id, isLost ? watcher.compactedAt(keys) : 0);
  }

  private readonly onBehind = (watcher: Watcher): void => {
    this.behind.add(watcher);
    if (this.hasRoom) this.shared.hub.wake(this);
  };

  private serve(watcher: Watcher): void {
    const { keys, responses } = this;
    const compactedAt = watcher.compactedAt(keys);
    if (compactedAt !== undefined) {
      this.end(watcher, responses.compacted(keys.revision, watcher.id, compactedAt));
      return;
    }
    const batch = watcher.read(keys, RESPONSE_BYTES);
    if (batch.bytes > MAX_READ_RESULT_BYTES) {
      const reason = `the events of one revision exceed ${MAX_READ_RESULT_BYTES} bytes`;
      this.end(watcher, responses.canceled(keys.revision, watcher.id, reason));
      return;
    }
    if (!this.deliver(watcher, batch) && !this.deliver(watcher, watcher.read(keys, SMALL_BYTES))) {
      this.crowded = true;
      this.shared.view.host.after(CROWDED_WAIT_MS, () => {
        this.crowded = false;
        this.shared.hub.wake(this);
      });
    }
    if (watcher.isBehind) this.behind.add(watcher);
  }

  /** False if too many large responses are unsent. */
  private deliver(watcher: Watcher, batch: EventBatch): boolean {
    const { bytes } = this.shared;
    const charged = batch.bytes > SMALL_BYTES ? batch.bytes : 0;
    if (charged > 0 && !bytes.take(this.outlet.connection, charged)) return false;
    const giveBack = charged > 0 ? (): void => bytes.giveBack(this.outlet.connection, charged) : undefined;
    let pieces: Buffer[] = [];
    try {
      if (batch.events.length > 0) pieces = this.responses.events(this.keys, watcher, batch);
    } catch (error) {
      giveBack?.();
      throw error;
    }
    for (const piece of pieces) this.send(piece, piece === pieces.at(-1) ? giveBack : undefined);
    watcher.advance(batch);
    return true;
  }

  private answerProgress(): void {
    const answer = this.progressAnswer();
    if (answer) this.send(answer);
  }

  /** The answer promises that every event up to its revision has been sent, so it waits until that is true. */
  private progressAnswer(): Buffer | undefined {
    if (!this.progressWanted || this.behind.size > 0) return undefined;
    this.progressWanted = false;
    const { revision } = this.keys;
    // Its client would take the revision for its place, and resume from before the start that it asked for.
    for (const watcher of this.early) {
      if (watcher.startRevision > revision + 1) return undefined;
      this.early.delete(watcher);
    }
    return this.responses.progress(revision, NO_WATCH);
  }

  private end(watcher: Watcher, farewell: Buffer, sent?: () => void): void {
    this.forget(watcher);
    this.send(farewell, sent);
    this.answerProgress();
  }

  private forget(watcher: Watcher): void {
    this.watchers.delete(watcher.id);
    this.behind.delete(watcher);
    this.early.delete(watcher);
    this.shared.hub.remove(watcher);
    this.shared.watchers.giveBack(this.outlet.connection, weightOf(watcher));
  }

  private send(response: Buffer, sent?: () => void): void {
    this.unsentBytes += response.length;
    this.outlet.send(response, () => {
      this.unsentBytes -= response.length;
      if (this.behind.size > 0 && this.hasRoom) this.shared.hub.wake(this);
      sent?.();
    });
  }
}

function weightOf({ key, rangeEnd }: Watcher): number {
  return 1 + Math.floor((key.length + rangeEnd.length) / KEY_BYTES_PER_WATCHER);
}
