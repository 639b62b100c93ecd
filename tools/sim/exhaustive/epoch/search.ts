import type { Plan } from '../../../../lib/paxos/membership.js';
import { quorumsFor } from '../../../../lib/paxos/quorums.js';
import type { MessageOf } from '../../../../lib/peer/messages.js';
import { firstEpoch } from '../cores.js';
import { remember } from '../remember.js';
import { Acceptors, pairsOf, type Trio } from './acceptors.js';
import { type Input, Leaders, type Local } from './leaders.js';
import { Ledger } from './ledger.js';
import { placed } from './names.js';
import { type RegisterWrite, type SealedRegisters, sealRegisters } from './registers.js';

export interface Bounds {
  /** For each ballot: what its leader may do, at any time or never, besides finishing what it inherits. */
  ballots: { puts?: boolean; ends?: 'renewal' | 'removal' }[];
  registers: RegisterWrite[];
  /** The search throws past this, rather than run out of memory. */
  maxStates: number;
}

export interface EpochResult {
  states: number;
  /** Each log with which the epoch can end. An entry is named after its maker, and `by` is who got it chosen. */
  epochs: string[];
  /** With a shortest way to it. */
  fault?: { problem: string; steps: string[] };
}

/** What took a step: a message at an acceptor, or an input at the leader of that round. */
type Cause = Local['sent'][number] | Input;

interface State {
  trio: Trio;
  /** Those that have been elected, by ballot. */
  leaders: Local[];
  origin?: { state: State; cause: Cause; round: number };
}

interface Script {
  prepare: MessageOf<'prepare'>;
  put: Input | undefined;
  seals: Input[];
}

/** What follows from one state of the acceptors. */
interface View {
  ledger: Ledger;
  /** What any leader can hear. */
  news: Input[];
}

/**
 * Visits every state of one epoch's end, on the production acceptor, leader and learner. There are three acceptors, and
 * a leader for each ballot: p1, p2 and so on. None ever stops, so p3 can as well be p1 in its next ballot. A message that
 * has been sent can arrive at any time, any number of times, or never. The ledger says what must hold.
 *
 * The other files say where several steps or states are taken as one. These are left out altogether:
 * - fast rounds, trimming, answers of several pages, lost disks, and all that follows the stop entry;
 * - time, but for heartbeats and for a removal that is given up;
 * - the no-ops that a leader adds for readers, which are like its put, and all of a status but `settled` and a poll's id;
 * - a phase 1 that is completed after the next has begun, which takes three ballots.
 */
export class EpochSearch {
  private readonly membership = firstEpoch(['a0', 'a1', 'a2'], quorumsFor(3));
  private readonly leaders = new Leaders(this.membership);
  private readonly acceptors: Acceptors;
  private readonly registers: SealedRegisters;
  private readonly scripts: Script[];
  private readonly ledgers = new Map<string, Ledger>();
  private readonly views = new Map<Trio, View>();
  private readonly elections = new Map<Trio, [Trio, Input][]>();

  constructor(private readonly bounds: Bounds) {
    const { membership, leaders } = this;
    this.acceptors = new Acceptors(membership, bounds.ballots.length);
    this.registers = sealRegisters(membership, bounds.registers);
    const removal: Plan = { ...membership, members: membership.members.slice(0, 2), quorums: quorumsFor(2) };
    const plans = { renewal: membership, removal };
    this.scripts = bounds.ballots.map(({ puts, ends }, at) => ({
      prepare: { kind: 'prepare', ballot: { round: at + 1, incarnation: at + 1, step: 0 }, from: 1, patience: 1 },
      put: puts ? leaders.put() : undefined,
      seals: ends ? [...new Set(pairsOf(this.registers.pages).map((pages) => leaders.sealed(plans[ends], pages)))] : [],
    }));
  }

  run(): EpochResult {
    const { maxStates } = this.bounds;
    const seen = new Map<Trio, Set<string>>();
    const states: State[] = [{ trio: this.acceptors.start, leaders: [] }];
    for (const state of states) {
      const { ledger } = this.view(state.trio);
      const problem = state.leaders.map((local) => ledger.problemWith(local)).find(Boolean);
      if (problem) return { ...this.result(states), fault: { problem, steps: stepsTo(state) } };
      if (states.length > maxStates) throw new Error(`there are more than ${maxStates} states`);
      this.successors(state, (trio, leaders, cause, round) => {
        const known = remember(seen, trio, () => new Set());
        const key = String.fromCodePoint(...leaders.map(({ id }) => id));
        if (known.has(key)) return;
        known.add(key);
        states.push({ trio, leaders, origin: { state, cause, round } });
      });
    }
    return this.result(states);
  }

  private result(states: State[]): EpochResult {
    const epochs = new Set([...this.ledgers.values()].flatMap(({ epoch }) => epoch ?? []));
    return { states: states.length, epochs: [...epochs].sort() };
  }

  private successors(
    { trio, leaders }: State,
    visit: (trio: Trio, leaders: Local[], cause: Cause, round: number) => void,
  ): void {
    const { news } = this.view(trio);
    for (const [at, local] of leaders.entries()) {
      for (const message of local.sent)
        for (const next of this.acceptors.deliver(trio, message)) visit(next, leaders, message, at + 1);
      for (const input of [...this.choices(local, this.scripts[at] as Script), ...news]) {
        const next = this.leaders.step(local, input);
        if (next !== local) visit(trio, leaders.with(at, next), input, at + 1);
      }
    }
    const prepare = this.scripts[leaders.length]?.prepare;
    if (!prepare) return;
    const elections = remember(this.elections, trio, () =>
      this.acceptors
        .elections(trio, prepare)
        .map(({ trio, promises }): [Trio, Input] => [trio, this.leaders.promised(promises)]),
    );
    const candidate = this.leaders.start(prepare.ballot);
    for (const [next, input] of elections)
      visit(next, [...leaders, this.leaders.step(candidate, input)], input, prepare.ballot.round);
  }

  /** What a leader can do without news. It gets at most one put and one plan. */
  private choices({ isEnding, inputs }: Local, { put, seals }: Script): Input[] {
    if (isEnding) return [this.leaders.alone()];
    return put && !inputs.includes(put) ? [put, ...seals] : seals;
  }

  private view(trio: Trio): View {
    return remember(this.views, trio, () => {
      const { chosen, settled } = trio;
      const ledger = remember(
        this.ledgers,
        chosen.map(placed).join(),
        () => new Ledger(this.membership, chosen, this.registers.chosen),
      );
      const news = [
        ...chosen.map((vote) => this.leaders.voted(vote)),
        ...Array.from({ length: settled }, (_, at) => this.leaders.settled(at + 1)),
        ...ledger.reports.map((report) => this.leaders.reported(report)),
      ];
      return { ledger, news };
    });
  }
}

function stepsTo({ origin }: State): string[] {
  if (!origin) return [];
  const { state, cause, round } = origin;
  return [...stepsTo(state), `p${round} ${describe(cause)}`];
}

function describe(cause: Cause): string {
  if ('label' in cause) return cause.label;
  return cause.kind === 'accept'
    ? `is heard to propose ${placed(cause)}`
    : `is heard to call slot ${cause.settled} settled`;
}
