import type { WatchCreateRequest__Output } from '../../../../generated/public/etcdserverpb/WatchCreateRequest.js';
import type { KeyRange } from '../keys/key-index.js';
import type { KeySpace } from '../keys/key-space.js';
import { type Version, versionAt } from '../keys/version.js';
import { contains } from './range-index.js';

/** One read of the history looks at about this many changes. */
const SCAN_CHANGES = 2048;
/** Tags and lengths around an event's versions. */
const EVENT_OVERHEAD_BYTES = 16;

export interface WatchEvent {
  change: Version;
  previous: Version | undefined;
  /** No less than it takes encoded. */
  bytes: number;
}

/** The events of whole revisions, up to and including `through`. Valid only until the state next changes. */
export interface EventBatch {
  events: WatchEvent[];
  bytes: number;
  through: number;
}

/** One watch. It has no queue of events, only a place in the history, so falling behind costs no memory. */
export class Watcher implements KeyRange {
  readonly key: string;
  readonly rangeEnd: string;
  readonly startRevision: number;
  /** It has been sent everything before `next`, and nothing after `last` concerns it so far. */
  private next: number;
  private last: number;
  /** Versions from before this revision were compacted when the watch began. */
  private readonly compactedAtStart: number;
  /** Where the history had last resumed when the watch began. */
  private readonly resumedAtStart: number;
  private readonly wantsPuts: boolean;
  private readonly wantsDeletions: boolean;
  private readonly wantsPrevious: boolean;
  readonly wantsFragments: boolean;
  readonly wantsProgress: boolean;
  /** Whether it got no event since the last round of progress notices. */
  quiet = true;

  constructor(
    readonly id: bigint,
    request: WatchCreateRequest__Output,
    keys: KeySpace,
    /** Told whenever the watcher comes to have something to read. */
    private readonly onBehind: (watcher: Watcher) => void,
  ) {
    this.key = request.key.toString('latin1') || '\0';
    this.rangeEnd = request.range_end.toString('latin1');
    this.startRevision = Number(request.start_revision) || keys.revision + 1;
    this.next = this.startRevision;
    this.last = keys.revision;
    this.compactedAtStart = keys.history.compacted;
    this.resumedAtStart = keys.gaps.resumed;
    this.wantsPuts = !request.filters.includes('NOPUT');
    this.wantsDeletions = !request.filters.includes('NODELETE');
    this.wantsPrevious = request.prev_kv;
    this.wantsFragments = request.fragment;
    this.wantsProgress = request.progress_notify;
  }

  get isBehind(): boolean {
    return this.next <= this.last;
  }

  /** The revisions from `first` to `last` are new, and may concern it. */
  notify(first: number, last: number): void {
    const wasBehind = this.isBehind;
    if (!wasBehind) this.next = Math.max(this.next, first);
    this.last = last;
    if (!wasBehind && this.isBehind) this.onBehind(this);
  }

  /** If it cannot go on, the revision from which a new watch could. */
  compactedAt({ history, gaps }: KeySpace): number | undefined {
    // One that starts in the kept history replays that and goes on past the gap: it has seen nothing that was lost.
    const ranThroughBreak = gaps.resumed !== this.resumedAtStart && this.startRevision < gaps.resumed;
    const resumed = ranThroughBreak ? gaps.resumed : gaps.around(this.startRevision)?.resumed;
    // A watch that is running may read on in compacted history for as long as that has not been freed.
    if (resumed === undefined && this.next >= this.oldestRevision(history.intactFrom)) return undefined;
    return Math.max(resumed ?? 0, gaps.around(history.compacted)?.resumed ?? history.compacted);
  }

  /** Its next events: as many revisions as fit in `maxBytes`, and at least one. */
  read(keys: KeySpace, maxBytes: number): EventBatch {
    const oldest = this.oldestRevision(keys.history.intactFrom);
    const changes = keys.history.from(this.next, Math.min(this.last - this.next + 1, SCAN_CHANGES));
    const events: WatchEvent[] = [];
    let bytes = 0;
    let whole = { count: 0, bytes: 0 };
    for (const change of changes) {
      if (!contains(this, change.key) || !(change.deleted ? this.wantsDeletions : this.wantsPuts)) continue;
      const revision = change.modRevision;
      if (revision !== events.at(-1)?.change.modRevision) whole = { count: events.length, bytes };
      const previous = this.wantsPrevious && revision > oldest ? versionAt(change, revision - 1) : undefined;
      const event = { change, previous, bytes: change.size + (previous?.size ?? 0) + EVENT_OVERHEAD_BYTES };
      events.push(event);
      bytes += event.bytes;
      if (bytes > maxBytes && whole.count > 0) {
        return { events: events.slice(0, whole.count), bytes: whole.bytes, through: revision - 1 };
      }
    }
    return { events, bytes, through: changes.at(-1)?.modRevision ?? this.last };
  }

  advance({ through, events }: EventBatch): void {
    this.next = through + 1;
    if (events.length > 0) this.quiet = false;
  }

  private oldestRevision(intactFrom: number): number {
    return Math.max(this.compactedAtStart, intactFrom);
  }
}
