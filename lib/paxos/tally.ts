import { compareBallots } from './ballot.js';
import type { Quorums, Vote } from './types.js';

/** Counts the votes in one slot or register, by acceptor. */
export class Tally {
  private readonly cast: { acceptor: string; vote: Vote }[] = [];
  /** A vote of the first quorum that agreed in one ballot. */
  chosen: Vote | undefined;

  constructor(private readonly quorums: Quorums) {}

  add(acceptor: string, vote: Vote): void {
    if (this.chosen) return;
    let count = 1;
    for (const earlier of this.cast) {
      if (compareBallots(earlier.vote.ballot, vote.ballot) !== 0) continue;
      if (earlier.acceptor === acceptor) return;
      if (earlier.vote.valueId === vote.valueId) count++;
    }
    this.cast.push({ acceptor, vote });
    if (count >= (vote.fast ? this.quorums.fast : this.quorums.classic)) this.chosen = vote;
  }
}
