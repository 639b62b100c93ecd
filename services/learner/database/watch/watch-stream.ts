import type { WatchCreateRequest__Output } from '../../../../generated/public/etcdserverpb/WatchCreateRequest.js';
import type { WatchRequest__Output } from '../../../../generated/public/etcdserverpb/WatchRequest.js';
import { ETCD_ERRORS } from '../../../../lib/public/errors.js';
import type { Allowance } from '../../../../lib/runtime/allowance.js';
import type { Work } from '../../core/work.js';
import { restoringError } from '../control/control.js';
import type { KeySpace } from '../keys/key-space.js';
import type { View } from '../view.js';
import { Reading } from './batch.js';
import type { Sender, WatchHub } from './hub.js';
import { lostPlaceError, MAX_RESPONSE_BYTES, Outbox, type Outlet } from './outbox.js';
import { NO_WATCH, WatchResponses } from './responses.js';
import { Watcher } from './watcher.js';

/** What it costs to send a response, or to end a watch. */
const SEND_UNITS = 64;
const FORGET_UNITS = 4;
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

/** The watches of one stream. They take turns, and read no faster than the client does. */
export class WatchStream implements Sender {
  private readonly watchers = new Map<bigint, Watcher>();
  private readonly behind = new Set<Watcher>();
  /** Kept between steps, because finding the first of a large set that is emptied from the front is slow. */
  private turns = this.behind.values();
  /** These began with a revision that the store had not reached, and may not have yet. */
  private readonly early = new Set<Watcher>();
  private nextId = 0n;
  private progressWanted = false;
  /** The watch that is being served. That can take many turns. */
  private task: { reading: Reading; work: Work; release(): void } | undefined;
  /** The watches that have yet to be looked at in this round of progress notices. */
  private quietRound: Iterator<Watcher, undefined> | undefined;
  private isClosed = false;
  private readonly responses: WatchResponses;
  private readonly outbox: Outbox;

  constructor(
    private readonly shared: Watching,
    private readonly outlet: Outlet,
  ) {
    this.responses = new WatchResponses(outlet.headers);
    this.outbox = new Outbox(shared.view, shared.bytes, outlet, () => this.wake());
    shared.streams.add(this);
  }

  /** Calls `done` once the answer, if it has one at once, is sent. */
  handle(request: WatchRequest__Output, done: () => void): void {
    if (this.shared.view.restoring) throw restoringError();
    const doomed = request.cancel_request && this.watchers.get(BigInt(request.cancel_request.watch_id));
    if (request.create_request) {
      this.outbox.send(this.create(request.create_request), done);
    } else if (doomed) {
      this.end(doomed, this.responses.canceled(this.keys.revision, doomed.id), done);
    } else {
      if (request.progress_request && !request.cancel_request) this.progressWanted = true;
      const answer = this.progressAnswer();
      if (answer) this.outbox.send(answer, done);
      else done();
      this.wake();
    }
  }

  get isBehind(): boolean {
    return this.behind.size > 0;
  }

  step(): boolean {
    if (this.isClosed) return this.forgetSome();
    if (!this.outbox.hasRoom) return false;
    try {
      if (this.quietRound !== undefined && !this.outbox.isInRevision) this.tellOneQuiet(this.quietRound);
      if (this.isBehind || this.task !== undefined) this.serveNext();
      this.answerProgress();
    } catch (error) {
      this.outlet.fail(error);
      return false;
    }
    return this.hasWork && this.outbox.hasRoom;
  }

  interrupt(): void {
    this.endTask();
    if (this.outbox.isInRevision) this.outlet.fail(lostPlaceError());
  }

  /** Tells the watches that asked for it, and have been quiet since the last time, how far the store is. */
  notifyQuiet(): void {
    this.quietRound ??= this.watchers.values();
    this.wake();
  }

  /** Ends the watches that the client may no longer have. Returns whether there were any. */
  review(): boolean {
    const before = this.watchers.size;
    for (const watcher of this.watchers.values()) {
      const refusal = this.outlet.refusal?.(watcher);
      if (refusal) this.end(watcher, this.responses.canceled(this.keys.revision, watcher.id, refusal));
    }
    return this.watchers.size < before;
  }

  close(): void {
    this.isClosed = true;
    this.shared.streams.delete(this);
    this.endTask();
    this.shared.hub.pace.begin();
    if (this.forgetSome()) this.shared.hub.wake(this);
  }

  private get keys(): KeySpace {
    return this.shared.view.contents.keys;
  }

  private get hasWork(): boolean {
    return this.isBehind || this.task !== undefined || this.quietRound !== undefined || this.progressWanted;
  }

  private wake(): void {
    if (this.hasWork && this.outbox.hasRoom && !this.isClosed) this.shared.hub.wake(this);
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
    this.wake();
  };

  private serveNext(): void {
    const { keys } = this;
    if (this.task?.reading.isGood(keys) === false) {
      if (this.outbox.isInRevision) throw lostPlaceError();
      this.endTask();
    }
    this.task ??= this.nextTask();
    if (this.task?.work.next().done) this.endTask();
  }

  private nextTask(): WatchStream['task'] {
    const { keys } = this;
    const watcher = this.turns.next().value;
    if (watcher === undefined) {
      this.turns = this.behind.values();
      return undefined;
    }
    const compactedAt = watcher.compactedAt(keys);
    if (compactedAt !== undefined) {
      this.shared.hub.pace.spend(SEND_UNITS);
      this.end(watcher, this.responses.compacted(keys.revision, watcher.id, compactedAt));
      return undefined;
    }
    const reading = new Reading(keys, watcher);
    return { reading, work: this.serve(reading), release: reading.hold() };
  }

  private endTask(): void {
    this.task?.release();
    this.task = undefined;
  }

  /** Sends one response, or all the fragments of one revision. */
  private *serve(reading: Reading): Work {
    const { watcher } = reading;
    const { pace } = this.shared.hub;
    let batch = yield* reading.measure(reading.stretch(watcher.next, watcher.last), watcher.last, pace);
    if (this.watchers.get(watcher.id) !== watcher) return;
    if (batch.bytes > MAX_RESPONSE_BYTES) {
      const reason = `the events of one revision exceed ${MAX_RESPONSE_BYTES} bytes: watch with fragments`;
      this.end(watcher, this.responses.canceled(this.keys.revision, watcher.id, reason));
      return;
    }
    for (const { through } = batch; batch.bytes > 0; ) {
      watcher.quiet = false;
      pace.spend(SEND_UNITS + this.outbox.sendEvents(this.responses, reading, batch));
      if (!batch.isFragment) break;
      yield;
      batch = yield* reading.measure({ ...reading.stretch(through, through), from: batch.to }, through, pace);
    }
    watcher.advance(batch.through);
    // To the end of the line.
    if (this.behind.delete(watcher) && watcher.isBehind) this.behind.add(watcher);
  }

  private tellOneQuiet(round: Iterator<Watcher, undefined>): void {
    const { hub } = this.shared;
    const { revision } = this.keys;
    const watcher = round.next().value;
    if (watcher === undefined) {
      this.quietRound = undefined;
      return;
    }
    const level = hub.isLevel && !watcher.isBehind && watcher.startRevision <= revision + 1;
    if (watcher.wantsProgress && watcher.quiet && level) {
      hub.pace.spend(SEND_UNITS);
      this.outbox.send(this.responses.progress(revision, watcher.id));
    }
    watcher.quiet = true;
  }

  private answerProgress(): void {
    const answer = this.progressAnswer();
    if (answer) this.outbox.send(answer);
  }

  /** The answer promises that every event up to its revision has been sent, so it waits until that is true. */
  private progressAnswer(): Buffer | undefined {
    if (!this.progressWanted || !this.shared.hub.isLevel || this.behind.size > 0) return undefined;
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
    this.outbox.send(farewell, sent);
    this.answerProgress();
  }

  private forget(watcher: Watcher): void {
    this.watchers.delete(watcher.id);
    this.behind.delete(watcher);
    this.early.delete(watcher);
    this.shared.hub.remove(watcher);
    this.shared.watchers.giveBack(this.outlet.connection, weightOf(watcher));
  }

  /** Returns whether some are left. */
  private forgetSome(): boolean {
    for (const watcher of this.watchers.values()) {
      this.forget(watcher);
      if (this.shared.hub.pace.spend(FORGET_UNITS)) break;
    }
    return this.watchers.size > 0;
  }
}

function weightOf({ key, rangeEnd }: Watcher): number {
  return 1 + Math.floor((key.length + rangeEnd.length) / KEY_BYTES_PER_WATCHER);
}
