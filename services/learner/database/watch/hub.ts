import type { View } from '../view.js';
import { type Group, RangeIndex } from './range-index.js';
import type { Watcher } from './watcher.js';

/** Watches get this much of each turn of the event loop, so that they cannot hold up writes. */
const TURN_MS = 2;

export interface Sender {
  /** Does a bounded piece of its work. Returns whether it could do more at once. */
  step(): boolean;
}

/** Tells watchers of the changes that concern them, and lets their streams take turns at sending. */
export class WatchHub {
  private readonly watchers = new Set<Watcher>();
  private readonly index = new RangeIndex<Watcher>();
  private readonly ready = new Set<Sender>();
  /** Every watcher has been told of the changes up to this revision. */
  private announced: number;
  private scheduled = false;

  constructor(private readonly view: View) {
    this.announced = view.contents.keys.revision;
    view.on('keys', this.onKeys).on('replaced', this.onReplaced);
  }

  get size(): number {
    return this.watchers.size;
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
    const { history, revision } = this.view.contents.keys;
    const from = this.announced + 1;
    this.announced = revision;
    if (this.index.isEmpty) return;
    const spans = new Map<Group<Watcher>, { first: number; last: number }>();
    for (const { key, modRevision } of history.from(from, Number.POSITIVE_INFINITY)) {
      this.index.find(key, (group) => {
        const span = spans.get(group);
        if (span === undefined) spans.set(group, { first: modRevision, last: modRevision });
        else span.last = modRevision;
      });
    }
    const hadBacklog = this.ready.size > 0;
    for (const [{ members }, { first, last }] of spans) for (const watcher of members) watcher.notify(first, last);
    // At once if it can be, or a compaction right behind these changes could take them from watchers that keep up.
    if (!hadBacklog) this.run();
  };

  /** A snapshot brings its history along. Whoever needs more than that finds out on reading. */
  private readonly onReplaced = (): void => {
    const from = this.announced + 1;
    this.announced = this.view.contents.keys.revision;
    for (const watcher of this.watchers) watcher.notify(from, this.announced);
    this.schedule();
  };

  private schedule(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    this.view.host.after(0, () => {
      this.scheduled = false;
      this.run();
    });
  }

  private run(): void {
    if (this.view.restoring) return;
    const endMs = this.view.host.now() + TURN_MS;
    // A set is visited in the order of insertion, so one that is put back goes to the end of the line.
    for (const sender of this.ready) {
      this.ready.delete(sender);
      if (sender.step()) this.ready.add(sender);
      if (this.view.host.now() > endMs) break;
    }
    if (this.ready.size > 0) this.schedule();
  }
}
