import { compareBallots } from '../../../lib/paxos/ballot.js';
import { Tally } from '../../../lib/paxos/tally.js';
import type { Quorums, Vote } from '../../../lib/paxos/types.js';
import type { Message } from '../../../lib/peer/messages.js';
import { ACCEPTORS, Actors, type Delivery, OPENING, RIVAL } from './actors.js';
import { remember } from './remember.js';

/** One state of an acceptor, together with all that it has sent. */
interface Local {
  id: number;
  inputs: Message[];
  votes: Vote[];
  /** Numbers of messages: for the leader of the fast round, and for its rival. */
  toLeader: number[];
  toRival: number[];
  /** By the number of the next message. */
  next: Map<number, Local>;
}

interface State {
  acceptors: Local[];
  /** The numbers of the accepts that the leader and the rival have sent. */
  accepts: [number[], number[]];
}

export interface SearchResult {
  states: number;
  /** The ballots in which some state has a value chosen, as `round.step`. */
  chosenIn: string[];
  /** Each acceptor's votes in the first state that has two values chosen. */
  disagreement?: string[];
}

/**
 * Visits every state of one slot: four acceptors, two values and the no-op in a fast ballot, its recovery, and a rival
 * leader. A message that has been sent can arrive at any time, any number of times, or never.
 *
 * A proposer's receiving shows only in what it sends, so it is one step here: the proposer is run on every ordered
 * choice of the messages that it could have had. That keeps the states to the acceptors' and the accepts sent.
 */
export class ExhaustiveSearch {
  private readonly actors: Actors;
  private readonly messages: Message[] = [];
  private readonly numbers = new Map<string, number>();
  private readonly locals = new Map<string, Local>();
  private readonly reactions = new Map<string, number[][]>();
  private readonly replays = new Map<string, number[]>();

  constructor(private readonly quorums: Quorums) {
    this.actors = new Actors(quorums);
  }

  run(): SearchResult {
    const opening = OPENING.map((message) => this.number(message));
    const start: State = { acceptors: ACCEPTORS.map(() => this.local([])), accepts: [[], []] };
    const seen = new Set([keyOf(start)]);
    const chosenIn = new Set<string>();
    for (const stack = [start]; stack.length > 0; ) {
      const state = stack.pop() as State;
      const chosen = this.chosen(state);
      for (const { ballot } of chosen) chosenIn.add(`${ballot.round}.${ballot.step}`);
      if (new Set(chosen.map(({ valueId }) => valueId)).size > 1) {
        const disagreement = state.acceptors.map(({ votes }) =>
          votes.map((vote) => `${vote.valueId}@${vote.ballot.round}.${vote.ballot.step}`).join(' '),
        );
        return { states: seen.size, chosenIn: [...chosenIn].sort(), disagreement };
      }
      for (const successor of this.successors(state, opening)) {
        const key = keyOf(successor);
        if (!seen.has(key)) stack.push(successor);
        seen.add(key);
      }
    }
    return { states: seen.size, chosenIn: [...chosenIn].sort() };
  }

  private *successors({ acceptors, accepts }: State, opening: number[]): Iterable<State> {
    const deliverable = [...opening, ...accepts.flat()];
    for (const [i, local] of acceptors.entries()) {
      for (const message of deliverable) {
        const next = this.step(local, message);
        if (next !== local) yield { acceptors: acceptors.with(i, next), accepts };
      }
    }
    for (const [i, role] of (['leader', 'rival'] as const).entries()) {
      const sent = accepts[i] ?? [];
      // Phase 1 is over once the rival has proposed.
      if (role === 'rival' && sent.length > 0) continue;
      for (const more of this.react(
        role,
        acceptors.map((local) => (role === 'leader' ? local.toLeader : local.toRival)),
      )) {
        if (more.length > sent.length && sent.every((message) => more.includes(message))) {
          yield { acceptors, accepts: accepts.with(i, more) as State['accepts'] };
        }
      }
    }
  }

  /** What learners could conclude: for each ballot, from all the votes ever cast in it. */
  private chosen({ acceptors }: State): Vote[] {
    const tallies = new Map<string, Tally>();
    for (const [i, { votes }] of acceptors.entries()) {
      for (const vote of votes) {
        const key = `${vote.ballot.round}.${vote.ballot.step} ${vote.valueId}`;
        const tally = tallies.get(key) ?? new Tally(this.quorums);
        tallies.set(key, tally);
        tally.add(`a${i}`, vote);
      }
    }
    return [...tallies.values()].flatMap(({ chosen }) => chosen ?? []);
  }

  /** Every set of accepts that a proposer can send, given each acceptor's messages to it. */
  private react(role: 'leader' | 'rival', inbox: number[][]): number[][] {
    return remember(this.reactions, `${role} ${inbox.join('/')}`, () => {
      const results = new Map<string, number[]>();
      const extend = (received: [number, number][], waiting: [number, number][]): void => {
        const sent = remember(this.replays, `${role} ${received.join('/')}`, () => {
          const deliveries = received.map(([i, message]): Delivery => [`a${i}`, this.messages[message] as Message]);
          return [...new Set(this.actors[role](deliveries).map((message) => this.number(message)))];
        });
        results.set(sent.join(), sent);
        if (role === 'rival' && sent.length > 0) return;
        for (const next of waiting)
          extend(
            [...received, next],
            waiting.filter((other) => other !== next),
          );
      };
      extend(
        [],
        inbox.flatMap((messages, i) => messages.map((message): [number, number] => [i, message])),
      );
      return [...results.values()];
    });
  }

  private step(local: Local, message: number): Local {
    return remember(local.next, message, () => this.local([...local.inputs, this.messages[message] as Message]));
  }

  private local(inputs: Message[]): Local {
    const { sent, state } = this.actors.acceptor(inputs);
    const numbers = (wanted: (message: Message) => boolean): number[] => [
      ...new Set(sent.filter(wanted).map((message) => this.number(message))),
    ];
    const toLeader = numbers((message) => message.kind === 'voted' && message.vote.fast);
    const toRival = numbers(
      (message) => message.kind === 'promise' && message.votes.every(({ ballot }) => compareBallots(ballot, RIVAL) < 0),
    );
    const cast = sent.flatMap((message) => (message.kind === 'voted' ? [message.vote] : []));
    const votes = new Map(cast.map((vote) => [JSON.stringify([vote.ballot, vote.valueId]), vote]));
    const key = `${state} ${[...votes.keys()]} ${toLeader} ${toRival}`;
    return remember(this.locals, key, () => ({
      id: this.locals.size,
      inputs,
      votes: [...votes.values()],
      toLeader,
      toRival,
      next: new Map(),
    }));
  }

  private number(message: Message): number {
    return remember(this.numbers, JSON.stringify(message), () => this.messages.push(message) - 1);
  }
}

function keyOf({ acceptors, accepts }: State): string {
  return `${acceptors.map(({ id }) => id)} ${accepts[0]} ${accepts[1]}`;
}
