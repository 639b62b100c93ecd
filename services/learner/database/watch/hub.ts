import { Pace } from '../../core/work.js';
import type { View } from '../view.js';
import { type Group, RangeIndex } from './range-index.js';
import type { Watcher } from './watcher.js';

/** Telling watchers of changes gets this much of each turn of the event loop, and so does sending. */
const TURN_MS = 2;
/** A compaction frees nothing that watchers are still being sent. That is looked at so often, and so many times. */
const HOLD = { checkMs: 500, maxChecks: 10 };

export interface Sender {
  /** Whether it has events to send. */
  readonly isBehind: boolean;
  /** Does a bounded piece of its work. Returns whether it could do more at once. */
  step(): boolean;
  /** Lets go of the contents that it was reading. */
  interrupt(): void;
}

/** Tells watchers of the changes that concern them, and lets their streams take turns at sending. */
export class WatchHub {
  /** All work on watches spends from it. */
  readonly pace: Pace;
  private readonly watchers = new Set<Watcher>();
  private readonly index = new RangeIndex<Watcher>();
  private readonly ready = new Set<Sender>();
  /** Kept between turns, because finding the first of a large set that is emptied from the front is slow. */
  private turns = this.ready.values();
  /** Every watcher has been told of the changes up to this revision, and of those before this position. */
  private announced: number;
  private position = 0;
  private scheduled = false;
  private isHolding = false;
  /** Since the hold was last looked at, a stream has been served that has more to come. */
  private sawBacklog = false;

  constructor(private readonly view: View) {
    this.pace = new Pace(view.host, TURN_MS, view.host.sliceUnits);
    this.announced = view.contents.keys.revision;
    view.on('keys', this.onKeys).on('replaced', this.tellAll);
  }

  get size(): number {
    return this.watchers.size;
  }

  /** Whether a watcher that is not behind has had all its events. */
  get isLevel(): boolean {
    return this.announced >= this.view.contents.keys.revision;
  }

  add(watcher: Watcher): void {
    this.watchers.add(watcher);
    this.index.add(watcher, watcher);
  }

  remove(watcher: Watcher): void {
    this.watchers.delete(watcher);
    this.index.remove(watcher, watcher);
  }

  wake(sender: Sender): void {
    this.ready.add(sender);
    this.schedule();
  }

  private readonly onKeys = (): void => {
    if (this.index.isEmpty) {
      this.announced = this.view.contents.keys.revision;
      return;
    }
    this.hold();
    // At once if nothing waits. A turn that applies many slots must not give each of them a slice.
    if (this.scheduled) return;
    this.schedule();
    this.run();
  };

  /** A snapshot brings its history along. Whoever needs more than that finds out on reading. */
  private readonly tellAll = (): void => {
    const from = this.announced + 1;
    this.announced = this.view.contents.keys.revision;
    this.position = 0;
    for (const watcher of this.watchers) watcher.notify(from, this.announced);
    this.schedule();
  };

  private hold(): void {
    if (this.isHolding) return;
    this.isHolding = true;
    const { host, contents } = this.view;
    const release = contents.keys.hold(Math.max(this.announced, contents.keys.history.intactFrom));
    const check = (count: number): void => {
      const isWanted = this.sawBacklog || !this.isLevel;
      this.sawBacklog = false;
      if (isWanted && count < HOLD.maxChecks) host.after(HOLD.checkMs, () => check(count + 1));
      else {
        release();
        this.isHolding = false;
      }
    };
    host.after(HOLD.checkMs, () => check(1));
  }

  private schedule(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    this.view.host.after(0, () => {
      this.scheduled = false;
      this.run();
    });
  }

  private run(): void {
    if (this.view.restoring) {
      for (const sender of this.ready) sender.interrupt();
      return;
    }
    if (!this.isLevel) this.announce();
    this.pace.begin();
    // A set is visited in the order of insertion, so one that is put back goes to the end of the line.
    while (this.ready.size > 0) {
      const sender = this.turns.next().value;
      if (sender === undefined) {
        this.turns = this.ready.values();
        continue;
      }
      this.ready.delete(sender);
      if (sender.step()) this.ready.add(sender);
      this.sawBacklog ||= sender.isBehind;
      if (this.pace.spend(1)) break;
    }
    if (this.ready.size > 0 || !this.isLevel) this.schedule();
  }

  /** One pass over the new changes serves all watchers. It may stop in the middle of a revision. */
  private announce(): void {
    const { history, revision } = this.view.contents.keys;
    if (history.intactFrom > this.announced + 1) {
      this.tellAll();
      return;
    }
    const spans = new Map<Group<Watcher>, { first: number; last: number }>();
    let position = Math.max(this.position, history.positionOf(this.announced + 1));
    this.pace.begin();
    for (let isOver = false; position < history.end && !isOver; position++) {
      const { key, modRevision } = history.at(position);
      const looks = this.index.find(key, (group) => {
        const span = spans.get(group);
        if (span !== undefined) span.last = modRevision;
        else {
          spans.set(group, { first: modRevision, last: modRevision });
          this.pace.spend(group.members.size);
        }
      });
      isOver = this.pace.spend(looks);
    }
    this.position = position;
    this.announced = position < history.end ? history.at(position).modRevision - 1 : revision;
    for (const [{ members }, { first, last }] of spans) for (const watcher of members) watcher.notify(first, last);
  }
}
