import type { WatchCreateRequest__Output } from '../../../../generated/public/etcdserverpb/WatchCreateRequest.js';
import type { WatchRequest__Output } from '../../../../generated/public/etcdserverpb/WatchRequest.js';
import { ETCD_ERRORS } from '../../../../lib/public/errors.js';
import { MAX_READ_RESULT_BYTES } from '../../../../lib/public/limits.js';
import type { Allowance } from '../../../../lib/runtime/allowance.js';
import type { ServerStream } from '../../api/port/server-stream.js';
import type { LearnerState } from '../database.js';
import type { KeySpace } from '../keys/key-space.js';
import type { Sender, WatchHub } from './hub.js';
import { NO_WATCH, type WatchResponses } from './responses.js';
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
  state: LearnerState;
  hub: WatchHub;
  responses: WatchResponses;
  watchers: Allowance;
  /** For responses that are not small, until they are sent. */
  bytes: Allowance;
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
  private crowdedTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly shared: Watching,
    private readonly stream: ServerStream,
    private readonly connection: string,
    private readonly fail: (error: unknown) => void,
  ) {}

  /** Resolves once the answer, if it has one at once, is sent. */
  async handle(request: WatchRequest__Output): Promise<void> {
    if (request.create_request) return this.create(request.create_request);
    if (request.cancel_request) {
      const watcher = this.watchers.get(BigInt(request.cancel_request.watch_id));
      if (watcher) return this.end(watcher, this.shared.responses.canceled(this.keys.revision, watcher.id));
    } else if (request.progress_request) {
      this.progressWanted = true;
      return this.answerProgress();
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
      void this.answerProgress();
    } catch (error) {
      this.fail(error);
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
        void this.send(this.shared.responses.progress(revision, watcher.id));
      }
      watcher.quiet = true;
    }
  }

  close(): void {
    clearTimeout(this.crowdedTimer);
    for (const watcher of this.watchers.values()) this.forget(watcher);
  }

  private get keys(): KeySpace {
    return this.shared.state.contents.keys;
  }

  private get hasRoom(): boolean {
    return this.unsentBytes < SMALL_BYTES && this.crowdedTimer === undefined;
  }

  private create(request: WatchCreateRequest__Output): Promise<void> {
    const { keys } = this;
    const { responses, watchers, hub } = this.shared;
    const refuse = (reason: string): Promise<void> => this.send(responses.refused(keys.revision, reason));
    const chosenId = BigInt(request.watch_id);
    while (chosenId === 0n && this.watchers.has(this.nextId)) this.nextId++;
    const watcher = new Watcher(chosenId || this.nextId, request, keys, this.onBehind);
    const { id, key, rangeEnd } = watcher;
    if (rangeEnd !== '' && rangeEnd !== '\0' && key >= rangeEnd) return refuse('mvcc: watcher range is empty');
    if (this.watchers.has(id)) return refuse('mvcc: duplicate watch ID provided on the WatchStream');
    if (id === NO_WATCH) return refuse('the watch ID -1 is reserved');
    if (watcher.startRevision < 0) return refuse(ETCD_ERRORS.compacted[1]);
    if (!watchers.take(this.connection, weightOf(watcher))) return refuse('too many watchers (--max-watchers)');
    if (chosenId === 0n) this.nextId++;
    this.watchers.set(id, watcher);
    hub.add(watcher);
    if (watcher.startRevision > keys.revision + 1) this.early.add(watcher);
    if (watcher.isBehind) this.onBehind(watcher);
    return this.send(responses.created(keys.revision, id));
  }

  private readonly onBehind = (watcher: Watcher): void => {
    this.behind.add(watcher);
    if (this.hasRoom) this.shared.hub.wake(this);
  };

  private serve(watcher: Watcher): void {
    const { keys } = this;
    const { responses } = this.shared;
    if (watcher.isCompacted(keys)) {
      void this.end(watcher, responses.compacted(keys, watcher.id));
      return;
    }
    const batch = watcher.read(keys, RESPONSE_BYTES);
    if (batch.bytes > MAX_READ_RESULT_BYTES) {
      const reason = `the events of one revision exceed ${MAX_READ_RESULT_BYTES} bytes`;
      void this.end(watcher, responses.canceled(keys.revision, watcher.id, reason));
      return;
    }
    if (!this.deliver(watcher, batch) && !this.deliver(watcher, watcher.read(keys, SMALL_BYTES))) {
      this.crowdedTimer = setTimeout(() => {
        this.crowdedTimer = undefined;
        this.shared.hub.wake(this);
      }, CROWDED_WAIT_MS);
    }
    if (watcher.isBehind) this.behind.add(watcher);
  }

  /** False if too many large responses are unsent. */
  private deliver(watcher: Watcher, batch: EventBatch): boolean {
    const { responses, bytes } = this.shared;
    const charged = batch.bytes > SMALL_BYTES ? batch.bytes : 0;
    if (charged > 0 && !bytes.take(this.connection, charged)) return false;
    let sent: Promise<void> | undefined;
    try {
      if (batch.events.length > 0)
        for (const piece of responses.events(this.keys, watcher, batch)) sent = this.send(piece);
    } finally {
      if (charged > 0) void Promise.resolve(sent).then(() => bytes.giveBack(this.connection, charged));
    }
    watcher.advance(batch);
    return true;
  }

  /** The answer promises that every event up to its revision has been sent, so it waits until that is true. */
  private async answerProgress(): Promise<void> {
    if (!this.progressWanted || this.behind.size > 0) return;
    this.progressWanted = false;
    const { revision } = this.keys;
    // Its client would take the revision for its place, and resume from before the start that it asked for.
    for (const watcher of this.early) {
      if (watcher.startRevision > revision + 1) return;
      this.early.delete(watcher);
    }
    await this.send(this.shared.responses.progress(revision, NO_WATCH));
  }

  private end(watcher: Watcher, farewell: Buffer): Promise<void> {
    this.forget(watcher);
    const sent = this.send(farewell);
    void this.answerProgress();
    return sent;
  }

  private forget(watcher: Watcher): void {
    this.watchers.delete(watcher.id);
    this.behind.delete(watcher);
    this.early.delete(watcher);
    this.shared.hub.remove(watcher);
    this.shared.watchers.giveBack(this.connection, weightOf(watcher));
  }

  private async send(response: Buffer): Promise<void> {
    this.unsentBytes += response.length;
    await this.stream.send(response);
    this.unsentBytes -= response.length;
    if (this.behind.size > 0 && this.hasRoom) this.shared.hub.wake(this);
  }
}

function weightOf({ key, rangeEnd }: Watcher): number {
  return 1 + Math.floor((key.length + rangeEnd.length) / KEY_BYTES_PER_WATCHER);
}
