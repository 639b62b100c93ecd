import type { CallKind, Hindrance } from './core/replica.js';

/** Longer than a change of epoch or the redial of a link, which must fail no call. */
export const GRACE_MS = 1500;
/** A learner that has just started expects to find its quorum within this. */
export const START_MS = 5000;

/** The calls that might fare better at another learner. The last two hindrances are the same at every learner. */
const REFUSED: Record<Hindrance, readonly CallKind[]> = {
  stuck: ['read', 'write'],
  'no-quorum': ['read', 'write'],
  outrun: ['read', 'write'],
  stranded: ['write'],
  behind: [],
  'no-leader': [],
};

interface Sources {
  now(): number;
  hindrance(): Hindrance | undefined;
  /** Fails the calls that are waiting. */
  giveUp(kind: CallKind): void;
}

/** Decides when a learner turns calls away at once, so that their clients can try another, and when it lets them wait. */
export class Availability {
  private readonly startedAtMs: number;
  /** Whether it has caught up with a quorum since its start. */
  private hasServed = false;
  private troubleSinceMs: number | undefined;
  private refused = REFUSED['no-quorum'];

  constructor(private readonly sources: Sources) {
    this.startedAtMs = sources.now();
  }

  /** Whether it has yet to serve since its start, and can be expected to get there by itself. */
  get isJoining(): boolean {
    const hindrance = this.hasServed ? undefined : this.update();
    if (this.hasServed || hindrance === 'stuck') return false;
    return hindrance === 'outrun' || this.sources.now() - this.startedAtMs < START_MS;
  }

  turnsAway(kind: CallKind): boolean {
    // A learner that serves pays nothing for each call, and one that can serve again does so at once.
    if (this.refused.length > 0) this.update();
    return this.refused.includes(kind);
  }

  /** Call it regularly. */
  update(): Hindrance | undefined {
    const [hindrance, nowMs] = [this.sources.hindrance(), this.sources.now()];
    const [before, due] = [this.refused, hindrance ? REFUSED[hindrance] : []];
    this.hasServed ||= !due.includes('read') && hindrance !== 'behind';
    this.troubleSinceMs = due.length === 0 ? undefined : (this.troubleSinceMs ?? nowMs);
    this.refused = this.hasServed && nowMs - (this.troubleSinceMs ?? nowMs) < GRACE_MS ? [] : due;
    if (this.hasServed) for (const kind of this.refused) if (!before.includes(kind)) this.sources.giveUp(kind);
    return hindrance;
  }
}
