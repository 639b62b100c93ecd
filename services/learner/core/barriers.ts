import { memberNames } from '../../../lib/paxos/membership.js';
import type { Membership } from '../../../lib/paxos/types.js';
import type { MessageOf } from '../../../lib/peer/messages.js';
import { type Context, patienceMs, unexpired, voterRoundTripMs, type Waiter } from './context.js';

const MAX_READS = 100_000;
const RETRY_MS = 30;
/** On slow links a new barrier starts this often, so that a read does not first wait out the one in flight. */
const SPACING_MS = 8;

interface Barrier {
  id: number;
  waiters: Waiter<void>[];
  /** By acceptor: the highest slot that it has voted in. */
  replies: Map<string, number>;
  /** The slot to wait for, once a quorum has replied. */
  slot: number | undefined;
  startedAtMs: number;
  askedAtMs: number;
  asked: string[];
  attempt: number;
}

/**
 * Linearizable reads, with no leader and no clock. Every acknowledged write was voted for by one of any phase-1
 * quorum, so a learner that has applied that quorum's highest slot has applied the write.
 */
export class Barriers {
  /** These share the next barrier. One in flight may have been answered before their writes were. */
  private waiting: Waiter<void>[] = [];
  private barriers: Barrier[] = [];

  constructor(private readonly context: Context) {}

  get isBusy(): boolean {
    return this.waiting.length > 0 || this.barriers.length > 0;
  }

  add(waiter: Waiter<void>): void {
    const reads = this.barriers.reduce((sum, { waiters }) => sum + waiters.length, this.waiting.length);
    if (reads < MAX_READS) this.waiting.push(waiter);
    else waiter.reject({ kind: 'overloaded', reason: 'too many reads are waiting at this learner' });
  }

  flush(membership: Membership): void {
    if (this.waiting.length === 0) return;
    const now = this.context.host.now();
    const latest = this.barriers.at(-1);
    if (latest && latest.slot === undefined) {
      if (now - latest.startedAtMs < SPACING_MS || voterRoundTripMs(this.context) < SPACING_MS) return;
    }
    const barrier: Barrier = {
      id: this.context.nextId(),
      waiters: this.waiting,
      replies: new Map(),
      slot: undefined,
      startedAtMs: now,
      askedAtMs: now,
      asked: [],
      attempt: 0,
    };
    this.waiting = [];
    this.barriers.push(barrier);
    const members = memberNames(membership);
    const nearest = this.context.reach.nearest(members.filter((name) => this.context.view.voterStatus(name)));
    const { phase1 } = membership.quorums;
    this.ask(barrier, nearest.length >= phase1 ? nearest.slice(0, phase1) : members);
  }

  onReply(membership: Membership, acceptor: string, { id, highest }: MessageOf<'barrierReply'>): void {
    const barrier = this.barriers.find((candidate) => candidate.id === id);
    if (!barrier || barrier.slot !== undefined) return;
    barrier.replies.set(acceptor, highest);
    if (barrier.replies.size >= membership.quorums.phase1) barrier.slot = Math.max(...barrier.replies.values());
  }

  release(applied: number): void {
    if (this.barriers.length === 0) return;
    const passed = this.barriers.filter(({ slot }) => slot !== undefined && slot <= applied);
    this.barriers = this.barriers.filter((barrier) => !passed.includes(barrier));
    for (const { waiters, startedAtMs } of passed) {
      this.context.host.observe({ kind: 'barrier', elapsedMs: this.context.host.now() - startedAtMs });
      for (const waiter of waiters) waiter.resolve();
    }
  }

  /** The old epoch's acceptors know nothing of the writes after its stop entry. */
  restart(): void {
    this.waiting = this.barriers.flatMap(({ waiters }) => waiters).concat(this.waiting);
    this.barriers = [];
  }

  tick(membership: Membership): void {
    for (const barrier of this.barriers) {
      const waitedMs = this.context.host.now() - barrier.askedAtMs;
      if (barrier.slot !== undefined || waitedMs < patienceMs(this.context, RETRY_MS, 1.5, barrier.attempt - 1))
        continue;
      for (const name of barrier.asked) if (!barrier.replies.has(name)) this.context.reach.suspect(name);
      this.ask(
        barrier,
        memberNames(membership).filter((name) => !barrier.replies.has(name)),
      );
    }
  }

  expire(nowMs: number): void {
    this.waiting = unexpired(this.waiting, nowMs);
    for (const barrier of this.barriers) barrier.waiters = unexpired(barrier.waiters, nowMs);
    this.barriers = this.barriers.filter(({ waiters }) => waiters.length > 0);
  }

  private ask(barrier: Barrier, acceptors: string[]): void {
    barrier.asked = acceptors;
    barrier.askedAtMs = this.context.host.now();
    barrier.attempt++;
    this.context.outbox.broadcast(acceptors, { kind: 'barrier', id: barrier.id });
  }
}
