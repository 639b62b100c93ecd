import type { Member } from '../../../lib/paxos/types.js';
import { randomId } from '../../../lib/peer/core.js';
import type { Claim, MessageOf } from '../../../lib/peer/messages.js';
import type { Context } from './context.js';
import { agreedLevel, others } from './roll-call.js';

const BOUNDED_WAIT_MS = 10_000;
/** Where nobody lists the learners, the first to answer may not be the only one. */
const UNLISTED_WAIT_MS = 1000;
/** The learner repeats an operator's request well within this. */
const BY_HAND_MS = 1000;

/** Asks everybody whether there has been a cluster, after these disks were seen blank. */
interface Question {
  id: number;
  members: Member[];
  askedAtMs: number;
  answered: Set<string>;
  /** When everybody known had answered. */
  completeAtMs: number | undefined;
}

/** Founds a cluster. Blank acceptors are not enough for that: they may have been wiped, and others may know better. */
export class Founder {
  /** Why no cluster is founded, for people. */
  obstacle = '';
  private question: Question | undefined;
  private byHand = { id: 0, untilMs: 0 };
  /** The offer that an operator's request led to. */
  private offered: { requestId: number; clusterId: string } | undefined;

  constructor(private readonly context: Context) {}

  /** Zero if there is nothing to ask this process. */
  questionFor(name: string): number {
    const { question } = this;
    return question && !question.answered.has(name) && !this.context.view.membership ? question.id : 0;
  }

  onAnswer(name: string, id: number): void {
    if (this.question?.id === id) this.question.answered.add(name);
  }

  onFound({ id }: MessageOf<'found'>): MessageOf<'foundReply'> {
    const { view, host, neighbours } = this.context;
    const reply = { kind: 'foundReply', id, obstacle: '', temporary: false, founded: false } as const;
    if (view.membership) {
      const founded = this.offered?.requestId === id && this.offered.clusterId === view.membership.clusterId;
      return { ...reply, founded, obstacle: view.lossOfQuorum() };
    }
    this.byHand = { id, untilMs: host.now() + BY_HAND_MS };
    this.advance();
    // Once an offer is out, the claims are most likely to the cluster that it makes.
    const temporary = this.offered?.requestId === id || neighbours.claims().length === 0;
    return { ...reply, obstacle: this.obstacle || 'the cluster is being founded', temporary };
  }

  /** Call it while no membership is known. */
  advance(): void {
    const obstacle = this.attempt();
    if (obstacle && obstacle !== this.obstacle)
      this.context.host.observe({ kind: 'waiting-to-found', reason: obstacle });
    this.obstacle = obstacle;
  }

  /** The first acceptor by name takes the first offer and the rest copy it, so rival proposers found one cluster. */
  private attempt(): string {
    const { view, neighbours, outbox, settings, host } = this.context;
    const claims = neighbours.claims();
    if (claims.length > 0) return view.lossOfQuorum() || claimed(claims);
    const question = this.askAboutBlankDisks();
    if (!question) return view.quorumProblem();
    const holder = view.holder();
    if (holder) return claimed([holder]);
    const silent = [
      ...neighbours.listed('acceptor').flatMap(({ name }) => (view.status(name) ? [] : name)),
      ...others(this.context).filter((name) => !this.hasAnswered(question, name)),
    ];
    const isByHand = host.now() < this.byHand.untilMs;
    const wait = isByHand ? this.waitForLive(silent) : this.wait(question, silent);
    if (wait) return `no quorum: the cluster is not founded yet: ${wait}`;

    const { members } = question;
    const first = members[0] as Member;
    const { level } = agreedLevel(this.context, [...view.seeds.keys()]);
    const start = { epoch: 1, firstSlot: 1, baseEpoch: 1, baseSlot: 1, forks: [] };
    const membership = { clusterId: first.diskId, ...start, members, quorums: settings.quorums, level };
    outbox.send(first.name, { kind: 'install', membership });
    if (this.offered?.clusterId !== first.diskId) host.observe({ kind: 'founding', without: silent });
    this.offered = { requestId: isByHand ? this.byHand.id : 0, clusterId: first.diskId };
    return '';
  }

  /** Undefined unless all the configured acceptors are there and blank. An answer holds only for the same disks. */
  private askAboutBlankDisks(): Question | undefined {
    const { view, host } = this.context;
    const members: Member[] = [];
    for (const [name, address] of [...view.seeds].sort(([a], [b]) => (a < b ? -1 : 1))) {
      const status = view.status(name);
      if (!status || status.membership) return undefined;
      members.push({ name, address, diskId: status.diskId });
    }
    if (!this.question?.members.every(({ diskId }, at) => diskId === members[at]?.diskId)) {
      this.question = {
        id: randomId(host),
        members,
        askedAtMs: host.now(),
        answered: new Set(),
        completeAtMs: undefined,
      };
    }
    return this.question;
  }

  /** The first release cannot be asked. Its learners name their cluster in each report. */
  private hasAnswered(question: Question, name: string): boolean {
    const { neighbours, reach } = this.context;
    const neighbour = neighbours.get(name);
    // One that has fallen silent since may be founding a cluster of its own.
    if (!neighbours.live().some((live) => live === neighbour)) return false;
    if (neighbour?.release?.level !== 1 || neighbour.about) return question.answered.has(name);
    return neighbour.role === 'learner' ? reach.isUp(name) : neighbour.isLinked;
  }

  private waitForLive(silent: string[]): string {
    const live = silent.filter((name) => this.context.neighbours.get(name)?.isLinked);
    return live.length > 0 ? `waiting for ${live.join(', ')} to say whether there was one` : '';
  }

  private wait(question: Question, silent: string[]): string {
    const { settings, host, neighbours } = this.context;
    if (settings.founding === 'never') return '--founding is never, so run `synod init`';
    // Two founders agree on one cluster only if the same acceptor takes their offers. The one with the longer list goes.
    const rival = neighbours
      .live()
      .find(
        ({ role, about }) => role === 'proposer' && about?.acceptors.some(({ name }) => !settings.acceptors.has(name)),
      );
    if (rival) return `--acceptors at ${rival.name} names more than at ${settings.name}. Give all proposers the same`;
    if (silent.length > 0) {
      const reason = `waiting for ${silent.join(', ')}, which may hold an earlier one`;
      if (settings.founding === 'strict') return `${reason}. Start what is missing, or run \`synod init\``;
      if (host.now() - question.askedAtMs >= BOUNDED_WAIT_MS) return '';
      return `${reason}, for up to ${BOUNDED_WAIT_MS / 1000} s`;
    }
    question.completeAtMs ??= host.now();
    const isListed = neighbours.listed('learner').length > 0;
    return isListed || host.now() - question.completeAtMs >= UNLISTED_WAIT_MS
      ? ''
      : 'waiting a moment for more learners';
  }
}

function claimed(claims: Claim[]): string {
  const who = new Set(claims.map(({ name, clusterId }) => `${name} belongs to cluster ${clusterId}`));
  return `no quorum: ${[...who].join(', ')}, so no other is founded, and too few of its acceptors answer`;
}
