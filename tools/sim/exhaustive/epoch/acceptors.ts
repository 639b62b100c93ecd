import { Tally } from '../../../../lib/paxos/tally.js';
import type { Membership } from '../../../../lib/paxos/types.js';
import type { Message, MessageOf } from '../../../../lib/peer/messages.js';
import { ofKind, runAcceptor } from '../cores.js';
import { remember } from '../remember.js';
import { type FullVote, placed } from './names.js';

/** One state of an acceptor. */
interface Local {
  id: number;
  inputs: Message[];
  round: number;
  settled: number;
  /** All that it has ever cast. */
  votes: FullVote[];
  next: Map<Message, Local>;
}

/** One state of the three acceptors. They are alike, so it does not say which of them is in which state. */
export interface Trio {
  locals: Local[];
  /** A vote for each ballot and slot in which a quorum has voted alike, the lowest ballot first. */
  chosen: FullVote[];
  /** The most that any of them says in its status. */
  settled: number;
  next: Map<Message, Trio[]>;
}

/** Every quorum of three, in each order in which its answers can arrive. */
export function pairsOf<T>(items: readonly T[]): [T, T][] {
  return items.flatMap((first, i) => items.filter((_, j) => i !== j).map((second): [T, T] => [first, second]));
}

/** The states of the production acceptors, and the steps between them. Equal messages must be the same object. */
export class Acceptors {
  private readonly locals = new Map<string, Local>();
  private readonly trios = new Map<string, Trio>();
  private readonly promises = new Map<string, MessageOf<'promise'> | null>();

  constructor(
    private readonly membership: Membership,
    /** No phase 1 comes after this one's. */
    private readonly lastRound: number,
  ) {}

  get start(): Trio {
    return this.trio(this.membership.members.map(() => this.local([])));
  }

  /**
   * A message reaches any one acceptor. One of the last ballot reaches both that have promised it, instead: no phase 1
   * will read those votes, so all that can show is whether a quorum has cast them.
   */
  deliver(trio: Trio, message: MessageOf<'accept'> | MessageOf<'heartbeat'>): Trio[] {
    return remember(trio.next, message, () => {
      const { locals } = trio;
      const outcomes =
        message.ballot.round === this.lastRound
          ? [locals.map((local) => (local.round === this.lastRound ? this.step(local, message) : local))]
          : locals.map((local, i) => locals.with(i, this.step(local, message)));
      return [...new Set(outcomes.map((next) => this.trio(next)))].filter((next) => next !== trio);
    });
  }

  /** The prepare reaches any quorum. */
  elections(trio: Trio, prepare: MessageOf<'prepare'>): { trio: Trio; promises: MessageOf<'promise'>[] }[] {
    return pairsOf([...trio.locals.entries()]).flatMap((pair) => {
      const promises = pair.flatMap(([, local]) => this.promise(local, prepare) ?? []);
      const locals = trio.locals.map((local, i) => (pair.some(([j]) => i === j) ? this.step(local, prepare) : local));
      return promises.length === pair.length ? [{ trio: this.trio(locals), promises }] : [];
    });
  }

  private promise(local: Local, prepare: MessageOf<'prepare'>): MessageOf<'promise'> | null {
    return remember(this.promises, `${local.id} ${prepare.ballot.round}`, () => {
      const promise = ofKind('promise', runAcceptor(this.membership, [...local.inputs, prepare]).sent).at(-1);
      return promise?.ballot.round === prepare.ballot.round ? promise : null;
    });
  }

  private step(local: Local, message: Message): Local {
    return remember(local.next, message, () => this.local([...local.inputs, message], local.votes));
  }

  private local(inputs: Message[], earlier: FullVote[] = []): Local {
    const { sent, disk } = runAcceptor(this.membership, [
      ...inputs,
      { kind: 'poll', id: 0, wantsValues: false, marks: [] },
    ]);
    const { round } = disk.state().promised;
    const settled = ofKind('acceptorStatus', sent).at(-1)?.settled ?? 0;
    const standing = disk.votesFrom(1).map(({ vote }) => vote);
    const votes = new Map([...earlier, ...standing].map((vote) => [placed(vote), vote]));
    const key = [round, settled, standing.map(placed), [...votes.keys()].sort()].join('|');
    return remember(this.locals, key, () => ({
      id: this.locals.size,
      inputs,
      round,
      settled,
      votes: [...votes.values()],
      next: new Map(),
    }));
  }

  private trio(unsorted: Local[]): Trio {
    const locals = unsorted.toSorted((a, b) => a.id - b.id);
    return remember(this.trios, locals.map(({ id }) => id).join(), () => {
      const settled = Math.max(...locals.map((local) => local.settled));
      const trio = { locals, chosen: this.chosen(locals), settled, next: new Map() };
      const isLast = locals.some(({ round }) => round === this.lastRound);
      return isLast ? remember(this.trios, this.remainder(trio), () => trio) : trio;
    });
  }

  /**
   * All that the future depends on once two acceptors have promised the last ballot: what is chosen and settled, and
   * the lone votes of those two that the third can still second. One state stands for all that agree in this.
   */
  private remainder({ locals, chosen, settled }: Trio): string {
    const thirdRound = Math.min(...locals.map(({ round }) => round));
    const decided = chosen.map(placed);
    const open = locals
      .flatMap(({ round, votes }) => (round === this.lastRound ? votes : []))
      .filter((vote) => vote.ballot.round >= thirdRound && !decided.includes(placed(vote)));
    return [decided, settled, thirdRound, open.map(placed).sort()].join('|');
  }

  private chosen(locals: Local[]): FullVote[] {
    const tallies = new Map<string, Tally>();
    for (const [i, { votes }] of locals.entries())
      for (const vote of votes)
        remember(tallies, placed(vote), () => new Tally(this.membership.quorums)).add(`a${i}`, vote);
    return [...tallies.values()]
      .flatMap(({ chosen }) => (chosen as FullVote | undefined) ?? [])
      .sort((a, b) => a.ballot.round - b.ballot.round || a.slot - b.slot);
  }
}
