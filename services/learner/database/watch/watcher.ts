import type { WatchCreateRequest__Output } from '../../../../generated/public/etcdserverpb/WatchCreateRequest.js';
import type { KeyRange } from '../keys/key-index.js';
import type { KeySpace } from '../keys/key-space.js';
import type { Version } from '../keys/version.js';

/** One watch. It has no queue of events, only a place in the history, so falling behind costs no memory. */
export class Watcher implements KeyRange {
  readonly key: string;
  readonly rangeEnd: string;
  readonly startRevision: number;
  /** It has been sent everything before `next`, and nothing after `last` concerns it so far. */
  next: number;
  last: number;
  /** Versions from before this revision were compacted when the watch began. */
  private readonly compactedAtStart: number;
  /** Where the history had last resumed when the watch began. */
  private readonly resumedAtStart: number;
  private readonly wantsPuts: boolean;
  private readonly wantsDeletions: boolean;
  readonly wantsPrevious: boolean;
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
    this.last = Math.max(this.last, last);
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

  wants({ deleted }: Version): boolean {
    return deleted ? this.wantsDeletions : this.wantsPuts;
  }

  advance(through: number): void {
    this.next = through + 1;
  }

  oldestRevision(intactFrom: number): number {
    return Math.max(this.compactedAtStart, intactFrom);
  }
}
