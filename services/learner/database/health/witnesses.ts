import type { DatabaseHost } from '../host.js';

const MAX_PEERS = 64;
/** Learners tell each other their hashes once a second. Within this time each has spoken on a new difference. */
const HEARING_MS = 3000;

/** `slot` is the last at which the peer agreed, or the first at which it was seen to differ. */
type Verdict = { equal: true; slot: number } | { equal: false; slot: number; sinceMs: number };

/**
 * Decides from the other learners' hashes whether this one can be trusted. A hash does not say who is wrong, so those
 * that agree, this one included, must outnumber those that differ. A peer that differs counts until it agrees or comes
 * back blank: losing touch with it mends nothing.
 */
export class Witnesses {
  private readonly verdicts = new Map<string, Verdict>();

  constructor(private readonly host: Pick<DatabaseHost, 'now'>) {}

  get peers(): string[] {
    return [...this.verdicts.keys()];
  }

  /** Why this learner's state cannot be trusted, or nothing. */
  get doubt(): string {
    const differing = [...this.verdicts].flatMap(([peer, verdict]) => (verdict.equal ? [] : [{ peer, ...verdict }]));
    if (differing.length === 0) return '';
    const slot = Math.min(...differing.map((verdict) => verdict.slot));
    const isNew = differing.every(({ sinceMs }) => this.host.now() - sinceMs < HEARING_MS);
    // A peer that agreed only before the difference is no witness to it.
    const agreeing = [...this.verdicts.values()].filter((verdict) => verdict.equal && (isNew || verdict.slot >= slot));
    if (1 + agreeing.length > differing.length) return '';
    const names = differing.map(({ peer }) => peer).join(', ');
    return `its state differs from that of ${names} at slot ${slot}, and too few learners agree with it: save each learner's state with synod backup --stale before you choose one`;
  }

  heard(peer: string, { slot, equal }: { slot: number; equal: boolean }): void {
    const known = this.verdicts.get(peer);
    if (known === undefined && this.verdicts.size >= MAX_PEERS) return;
    if (equal) this.verdicts.set(peer, { equal, slot });
    else if (known?.equal !== false) this.verdicts.set(peer, { equal, slot, sinceMs: this.host.now() });
  }

  forget(peer: string): void {
    this.verdicts.delete(peer);
  }
}
