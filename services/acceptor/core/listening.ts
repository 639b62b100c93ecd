/** Time for the other peers to redial. */
const AFTER_FIRST_LEARNER_MS = 300;
/** A node's own learner is no witness, but it may be the only learner that is up. */
const AFTER_OWN_LEARNER_MS = 2000;
const ALONE_MS = 2000;

/**
 * An acceptor that has started does not vote until its peers have had the chance to show that its folder was rolled back.
 * Only learners keep their marks through a restart, so it waits for one. Without a learner no client is waiting.
 */
export class Listening {
  private readonly startedAtMs: number;
  private untilMs = Number.POSITIVE_INFINITY;

  constructor(private readonly now: () => number) {
    this.startedAtMs = now();
  }

  get leftMs(): number {
    return this.untilMs - this.now();
  }

  /** No learner has come for a while. They may be started only once the acceptors are ready. */
  get isAlone(): boolean {
    return Math.min(this.now(), this.untilMs - AFTER_FIRST_LEARNER_MS) - this.startedAtMs >= ALONE_MS;
  }

  onLearner(isOwn: boolean): void {
    this.untilMs = Math.min(this.untilMs, this.now() + (isOwn ? AFTER_OWN_LEARNER_MS : AFTER_FIRST_LEARNER_MS));
  }
}
