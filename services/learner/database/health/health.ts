import type { DatabaseHost } from '../host.js';
import { HashTrail, type SlotHash } from './hash-trail.js';
import { LocalAlarms } from './local-alarms.js';
import { Witnesses } from './witnesses.js';

/** What this learner knows of the soundness of its own copy. None of it is replicated. */
export class Health {
  readonly alarms: LocalAlarms;
  private readonly witnesses: Witnesses;
  private trail: HashTrail;

  constructor(learner: string, host: DatabaseHost, start: SlotHash) {
    this.alarms = new LocalAlarms(learner, host.log);
    this.witnesses = new Witnesses(host);
    this.trail = new HashTrail(start);
  }

  /** Why the other learners' hashes put this one's state in doubt, or nothing. It is not ready while they do. */
  get doubt(): string {
    return this.witnesses.doubt;
  }

  applied(slot: number, hash: number): void {
    this.trail.add(slot, hash);
  }

  /** At most nine recent running hashes, to send to the other learners. */
  hashes(): SlotHash[] {
    return this.trail.sample();
  }

  /** Raises an alarm if another learner's hashes differ from ours, and clears it once they agree or it is blank. */
  checkHashes(peer: string, hashes: readonly SlotHash[]): void {
    if (hashes.at(-1)?.slot === 0) this.forget(peer);
    const verdict = this.trail.compare(hashes);
    if (verdict === undefined) return;
    this.witnesses.heard(peer, verdict);
    this.alarms.setDivergence(peer, verdict.equal ? undefined : verdict.slot);
  }

  /** A snapshot has taken the place of the state, and what was known of that is void. */
  restartAt(start: SlotHash): void {
    this.trail = new HashTrail(start);
    this.alarms.setDamage(undefined);
    for (const peer of this.witnesses.peers) this.forget(peer);
  }

  private forget(peer: string): void {
    this.witnesses.forget(peer);
    this.alarms.setDivergence(peer, undefined);
  }
}
