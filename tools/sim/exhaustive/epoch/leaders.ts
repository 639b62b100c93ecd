import { memberNames, type Plan } from '../../../../lib/paxos/membership.js';
import type { Ballot, Membership } from '../../../../lib/paxos/types.js';
import { entryCodec } from '../../../../lib/peer/codec.js';
import type { Message, MessageOf } from '../../../../lib/peer/messages.js';
import { heartbeat, idleStatus, type Leading, ofKind, startLeader } from '../cores.js';
import { remember } from '../remember.js';
import { type FullVote, nameOf, placed } from './names.js';

/** Longer than the wait between two heartbeats. */
const HEARTBEAT_MS = 100;

/** What a leader takes in as one step. Equal inputs must be the same object. */
export interface Input {
  /** For people. */
  label: string;
  /** `asked` is what the leader has sent so far. */
  give(leading: Leading, asked: readonly Message[]): void;
}

/** One state of a ballot's leader, together with all that it has sent. */
export interface Local {
  id: number;
  ballot: Ballot;
  inputs: Input[];
  proposals: MessageOf<'accept'>[];
  /**
   * The proposals, and a heartbeat for each slot that it has called settled. That word is taken out of the proposals,
   * which loses nothing, since the heartbeat can arrive together with any of them.
   */
  sent: (MessageOf<'accept'> | MessageOf<'heartbeat'>)[];
  settled: number;
  isEnding: boolean;
  /** The next epoch, once it takes its stop entry to be chosen. */
  entered: Membership | undefined;
  next: Map<Input, Local>;
}

/**
 * The states of the production leader, and the steps between them. A quorum's answers are one input, since fewer only
 * add to a count, and they come as from a0 and a1, since the leader treats all alike.
 */
export class Leaders {
  private readonly locals = new Map<string, Local>();
  private readonly messages = new Map<string, Message>();
  private readonly inputs = new Map<string, Input>();
  private readonly starts = new Map<Ballot, Local>();

  constructor(private readonly membership: Membership) {}

  start(ballot: Ballot): Local {
    return remember(this.starts, ballot, () => this.local(ballot, []));
  }

  step(local: Local, input: Input): Local {
    return remember(local.next, input, () => this.local(local.ballot, [...local.inputs, input]));
  }

  promised(promises: MessageOf<'promise'>[]): Input {
    const told = promises.map(({ settled, votes }) => `${settled} settled [${(votes as FullVote[]).map(placed)}]`);
    return this.input(`is elected in ballot ${promises[0]?.ballot.round} with ${told.join(' and ')}`, ({ leader }) => {
      for (const [i, promise] of promises.entries()) leader.onPromise(`a${i}`, promise);
    });
  }

  put(): Input {
    return this.input('gets a put', ({ leader }) => {
      const payload = entryCodec.encode({ batches: [], registers: [] });
      leader.submit({ id: `${leader.ballot.round}.put`, origin: '', payload });
    });
  }

  sealed(plan: Plan, pages: MessageOf<'sealed'>[]): Input {
    const told = pages.map(({ registers }) => `(${registers.map(({ name }) => name).join(' ')})`);
    return this.input(`plans ${plan.members.length} members and seals ${told.join(' and ')}`, ({ leader }) => {
      leader.plan = plan;
      leader.advance();
      for (const [i, page] of pages.entries()) leader.onSealed(`a${i}`, page);
    });
  }

  voted({ value: _, ...vote }: FullVote): Input {
    return this.input(`has a quorum of votes in slot ${vote.slot} of p${vote.ballot.round}`, ({ leader }) => {
      for (const name of ['a0', 'a1']) leader.onVoted(name, { kind: 'voted', vote, settled: 0, highest: vote.slot });
    });
  }

  settled(settled: number): Input {
    return this.input(`hears that slot ${settled} is settled`, ({ leader }) => {
      leader.onStatus('a0', { ...idleStatus(this.membership, 'a0'), settled });
    });
  }

  /** The members answer the leader's poll too, if it has sent one. */
  reported(report: MessageOf<'report'>): Input {
    const { progress, durable } = report;
    const told = `applied ${progress?.applied}, stored ${durable}, carried '${progress?.carried}'`;
    return this.input(`hears that a learner has ${told}`, ({ leader, context, reports }, asked) => {
      for (const { id } of ofKind('poll', asked))
        for (const name of memberNames(this.membership))
          leader.onStatus(name, { ...idleStatus(this.membership, name), pollId: id });
      context.reach.heard('l');
      reports.update('l', report);
    });
  }

  /** A removal then falls back to a renewal, if it has come as far as to wait for learners. */
  alone(): Input {
    return this.input('finds no learner up', ({ leader }) => leader.tick());
  }

  private input(label: string, give: Input['give']): Input {
    return remember(this.inputs, label, () => ({ label, give }));
  }

  private local(ballot: Ballot, inputs: Input[]): Local {
    let nowMs = 0;
    const leading = startLeader(this.membership, ballot, 'classic', () => nowMs);
    const { leader, context, reports } = leading;
    const all: Message[] = [];
    const collect = (): void => {
      for (const { to, message } of context.outbox.take()) if (to === 'a0') all.push(message);
    };
    let entered: Membership | undefined;
    for (const input of inputs) {
      input.give(leading, all);
      const outcome = leader.advance();
      if (outcome?.kind === 'new-epoch') entered = outcome.membership;
      // A report can come again whenever it is needed, so states need not differ in which came last.
      reports.forget('l');
      collect();
    }
    const proposals = ofKind('accept', all).map((accept) => this.message(placed(accept), { ...accept, settled: 0 }));
    const key = `${proposals.map(({ value }) => nameOf(value))} ${fingerprint(leader)}`;
    return remember(this.locals, key, () => {
      const isEnding = leader.isChangingEpoch;
      // Its next heartbeat shows what it takes to be settled.
      nowMs = HEARTBEAT_MS;
      leader.tick();
      collect();
      const settled = Math.max(
        0,
        ...[...ofKind('accept', all), ...ofKind('heartbeat', all)].map((told) => told.settled),
      );
      const heartbeats = Array.from({ length: settled }, (_, at) =>
        this.message(`${ballot.round} ${at + 1}`, heartbeat(ballot, { settled: at + 1, fastFrom: 0 })),
      );
      const sent = [...proposals, ...heartbeats];
      return { id: this.locals.size, ballot, inputs, proposals, sent, settled, isEnding, entered, next: new Map() };
    });
  }

  private message<M extends Message>(key: string, message: M): M {
    return remember(this.messages, key, () => message) as M;
  }
}

/** What outlasts the ballot. Here it is the same in every state, or bears only on timing. */
const SHARED = new Set(['context', 'office', 'patience', 'reports', 'membership']);

/** Every field of a leader and its parts, whatever they are called. A payload shows in the proposal's name. */
function fingerprint(item: unknown): string {
  if (typeof item === 'function') return '';
  if (typeof item !== 'object' || item === null) return String(item);
  if (item instanceof Buffer) return String(item.length);
  if (item instanceof Map || item instanceof Set) return `<${[...item].map(fingerprint).sort()}>`;
  return `{${Object.entries(item).map(([field, value]) => (SHARED.has(field) ? '' : fingerprint(value)))}}`;
}
