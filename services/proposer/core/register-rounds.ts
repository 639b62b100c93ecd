import { BALLOT_ZERO, compareBallots } from '../../../lib/paxos/ballot.js';
import { memberNames } from '../../../lib/paxos/membership.js';
import { Tally } from '../../../lib/paxos/tally.js';
import type { Ballot, Membership, Value } from '../../../lib/paxos/types.js';
import { safeVote } from '../../../lib/paxos/value-rule.js';
import type { MessageOf } from '../../../lib/peer/messages.js';
import { backOffMs, type Context, quorumRoundTripMs, retryAfterMs } from './context.js';

const MAX_OPERATIONS = 16_384;
/** A learner that still wants the answer asks again. */
const GIVE_UP_MS = 10_000;

type Phase = { kind: 'read' } | { kind: 'prepare'; ballot: Ballot } | { kind: 'accept' } | { kind: 'backing-off' };

interface Operation {
  learner: string;
  request: MessageOf<'registerRequest'>;
  phase: Phase;
  /** The id of this phase's messages. */
  id: number;
  replies: Map<string, MessageOf<'registerReply'>>;
  /** Of every vote seen in any phase. */
  tally: Tally;
  attempt: number;
  startedAtMs: number;
  dueAtMs: number;
}

/** The proposer of Basic Paxos, for the registers of one epoch. It needs no leader. */
export class RegisterRounds {
  /** By the id of the current phase. */
  private readonly operations = new Map<number, Operation>();
  private readonly requestKeys = new Set<string>();
  /** Rises with every prepare, since two operations on one name must not share a ballot. */
  private round = 0;

  constructor(
    private readonly context: Context,
    private readonly membership: Membership,
    private readonly nextId: () => number,
  ) {}

  get isBusy(): boolean {
    return this.operations.size > 0;
  }

  onRequest(learner: string, request: MessageOf<'registerRequest'>): void {
    const key = `${learner} ${request.id}`;
    if (this.requestKeys.has(key) || this.requestKeys.size >= MAX_OPERATIONS) return;
    this.requestKeys.add(key);
    const operation: Operation = {
      learner,
      request,
      phase: { kind: 'backing-off' },
      id: 0,
      replies: new Map(),
      tally: new Tally(this.membership.quorums),
      attempt: 0,
      startedAtMs: this.context.host.now(),
      dueAtMs: 0,
    };
    if (!request.value) this.read(operation);
    // Nothing sorts below ballot zero, so it needs no phase 1.
    else if (this.context.view.voters().length >= this.membership.quorums.fast) {
      this.accept(operation, BALLOT_ZERO, request.value);
    } else this.prepare(operation);
  }

  onReply(acceptor: string, reply: MessageOf<'registerReply'>): void {
    const operation = this.operations.get(reply.id);
    if (!operation) return;
    this.round = Math.max(this.round, reply.promised.round);
    operation.replies.set(acceptor, reply);
    if (reply.vote) operation.tally.add(acceptor, reply.vote);

    if (operation.tally.chosen) this.finish(operation, operation.tally.chosen.value);
    else if (!this.advance(operation) && this.context.view.voters().every((name) => operation.replies.has(name))) {
      this.retry(operation);
    }
  }

  tick(): void {
    const now = this.context.host.now();
    for (const operation of [...this.operations.values()]) {
      if (now - operation.startedAtMs > GIVE_UP_MS) this.forget(operation);
      else if (now >= operation.dueAtMs) this.retry(operation);
    }
  }

  /** Acts on a quorum of replies, if there is one. */
  private advance(operation: Operation): boolean {
    const { phase, replies, request } = operation;
    const useful = [...replies].filter(([, reply]) =>
      phase.kind === 'prepare'
        ? compareBallots(reply.promised, phase.ballot) === 0
        : phase.kind === 'read' && !reply.vote,
    );
    if (useful.length < this.membership.quorums.phase1) return false;
    const votes = new Map(useful.map(([name, reply]) => [name, reply.vote]));
    const value = safeVote(votes, this.membership)?.value ?? request.value;
    if (phase.kind === 'prepare' && value) this.accept(operation, phase.ballot, value);
    else this.finish(operation, undefined);
    return true;
  }

  /** A read that saw an unfinished vote comes here too, and finishes that round. */
  private retry(operation: Operation): void {
    if (operation.phase.kind === 'backing-off') {
      this.prepare(operation);
    } else if (operation.phase.kind === 'read' && ![...operation.replies.values()].some((reply) => reply.vote)) {
      operation.attempt++;
      this.read(operation);
    } else {
      const baseMs = 5 + 2 * quorumRoundTripMs(this.context, this.membership.quorums.classic);
      this.enter(operation, { kind: 'backing-off' });
      operation.dueAtMs = this.context.host.now() + backOffMs(this.context, baseMs, operation.attempt++);
    }
  }

  private read(operation: Operation): void {
    const id = this.enter(operation, { kind: 'read' });
    this.context.outbox.broadcast(memberNames(this.membership), {
      kind: 'registerRead',
      id,
      name: operation.request.name,
    });
  }

  private prepare(operation: Operation): void {
    const ballot = { round: ++this.round, incarnation: this.context.incarnation, step: 0 };
    const id = this.enter(operation, { kind: 'prepare', ballot });
    const { name } = operation.request;
    this.context.outbox.broadcast(memberNames(this.membership), { kind: 'registerPrepare', id, name, ballot });
    this.context.host.observe({ kind: 'register-round', attempt: operation.attempt });
  }

  private accept(operation: Operation, ballot: Ballot, value: Value): void {
    const id = this.enter(operation, { kind: 'accept' });
    const { name } = operation.request;
    this.context.outbox.broadcast(memberNames(this.membership), { kind: 'registerAccept', id, name, ballot, value });
  }

  private enter(operation: Operation, phase: Phase): number {
    this.operations.delete(operation.id);
    operation.id = this.nextId();
    operation.phase = phase;
    operation.replies.clear();
    operation.dueAtMs = this.context.host.now() + retryAfterMs(this.context, this.membership, operation.attempt + 1);
    this.operations.set(operation.id, operation);
    return operation.id;
  }

  private finish(operation: Operation, value: Value | undefined): void {
    this.forget(operation);
    const marks = this.membership.members.flatMap(({ diskId }) => this.context.witness.marksOf(diskId).slice(-1));
    this.context.outbox.send(operation.learner, { kind: 'registerResult', id: operation.request.id, value, marks });
  }

  private forget({ id, learner, request }: Operation): void {
    this.operations.delete(id);
    this.requestKeys.delete(`${learner} ${request.id}`);
  }
}
