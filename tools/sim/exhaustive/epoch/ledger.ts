import type { Membership, Value } from '../../../../lib/paxos/types.js';
import type { MessageOf } from '../../../../lib/peer/messages.js';
import type { Local } from './leaders.js';
import { type Learned, learn } from './learner.js';
import { type FullVote, nameOf, placed } from './names.js';

/** What is chosen in one state, what learners make of it, and whether it and the leaders' beliefs are safe. */
export class Ledger {
  /** The chosen slots from the first on, short of a stop entry, each with the lowest ballot that chose it. */
  private readonly log: FullVote[] = [];
  private readonly stop: FullVote | undefined;
  /** By the number of slots that the learner has applied. */
  private readonly learned: Learned[];
  private readonly conflict: string;

  constructor(
    membership: Membership,
    chosen: readonly FullVote[],
    private readonly registers: ReadonlyMap<string, Buffer>,
  ) {
    const inSlot = (slot: number): FullVote | undefined => chosen.find((vote) => vote.slot === slot);
    let next = inSlot(1);
    for (; next && !next.value.stop; next = inSlot(next.slot + 1)) this.log.push(next);
    this.stop = next;
    this.learned = Array.from({ length: this.log.length + 1 }, (_, slots) =>
      learn(membership, this.log.slice(0, slots)),
    );
    const clash = (a: FullVote, b: FullVote): boolean =>
      Boolean(a.slot === b.slot || (a.value.stop && b.value.stop)) && nameOf(a.value) !== nameOf(b.value);
    const clashing = chosen.filter((a) => chosen.some((b) => clash(a, b)));
    this.conflict = clashing.length > 0 ? `all of these are chosen: ${clashing.map(placed).join(', ')}` : '';
  }

  /** A learner may lag by any number of slots, and its old reports may still arrive. */
  get reports(): MessageOf<'report'>[] {
    return this.learned.map(({ report }) => report);
  }

  /** The whole epoch, if it has ended. */
  get epoch(): string | undefined {
    const told = (vote: FullVote): string => `${nameOf(vote.value)} by p${vote.ballot.round}`;
    return this.stop && [...this.log, this.stop].map(told).join(', ');
  }

  /** For people; empty if all is well. */
  problemWith({ proposals, settled, entered, ballot }: Local): string {
    if (this.conflict) return this.conflict;
    if (settled > this.log.length) return `p${ballot.round} calls slot ${settled} settled, which it is not`;
    if (entered && JSON.stringify(entered) !== JSON.stringify(this.stop?.value.stop))
      return `p${ballot.round} enters an epoch that is not the chosen one`;
    const last = proposals.find(({ value }) => value.stop);
    return last ? this.problemWithStop(last.value, last.slot) : '';
  }

  /** It is judged when it is proposed, since one vote is enough for a later phase 1 to complete it. */
  private problemWithStop(stop: Value, slot: number): string {
    const before = this.learned[slot - 1];
    if (!before) return `${nameOf(stop)} follows a slot that is open, or that ends the epoch`;
    for (const [name, value] of this.registers)
      if (!before.registers.get(name)?.equals(value)) return `${nameOf(stop)} loses the register ${name}`;
    return '';
  }
}
