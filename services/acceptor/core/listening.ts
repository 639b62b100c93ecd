/** Time for the other peers to redial. */
const AFTER_FIRST_LEARNER_MS = 300;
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

  onLearner(): void {
    this.untilMs = Math.min(this.untilMs, this.now() + AFTER_FIRST_LEARNER_MS);
  }
}
