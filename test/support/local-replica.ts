import { status } from '@grpc/grpc-js';
import type { Mode } from '../../lib/paxos/types.js';
import { LEVEL } from '../../lib/peer/levels.js';
import { WireWriter } from '../../lib/public/wire-writer.js';
import { RpcError } from '../../lib/runtime/rpc-error.js';
import type { ClientBatch, ClusterStatus, MembershipChange, Replica } from '../../services/learner/core/replica.js';
import { splitResults } from '../../services/learner/core/results.js';
import { finish } from '../../services/learner/core/work.js';
import type { Database } from '../../services/learner/database/database.js';

/** Gives the encoded `BatchResults`. */
export function applyAll(state: Database, commands: Buffer[], slot: number, transient = false) {
  const results = new WireWriter();
  for (const command of commands) {
    const work = state.apply(command, slot, results, transient);
    if (work) finish(work, state.pace);
  }
  return results.view();
}

export const applyOne = (state: Database, command: Buffer, slot: number) =>
  splitResults(applyAll(state, [command], slot))[0];

/** Stands in for consensus: each call is a slot of its own, applied on a later turn to every state given. */
export class LocalReplica implements Replica {
  readonly name = 'learner-0';
  appliedSlot: number;
  caughtUp = true;
  isJoining = false;
  level = LEVEL;
  refusal = '';
  isBehindGuardedPeer = false;
  clusterId = 'c1a57e4000000001';
  /** While false, calls wait, and fail when their time is up. */
  hasLeader = true;
  /** Batches for which this holds are refused, as by a full queue. */
  refuses = (_batch: ClientBatch) => false;
  readonly changes: MembershipChange[] = [];
  private mode: Mode = 'auto';
  private readonly registers = new Map<string, Buffer>();
  private readonly results = new Map<string, Buffer[]>();

  constructor(readonly states: Database[]) {
    this.appliedSlot = states[0].stored().slot;
  }

  get whyHindered() {
    if (!this.hasLeader) return 'no leader';
    return this.caughtUp ? '' : 'this learner is catching up';
  }

  /** Applies one slot at once, and gives the first state's results. */
  applySlot(commands: Buffer[], transient = false): Buffer {
    const slot = ++this.appliedSlot;
    return this.states.map((state) => {
      const results = applyAll(state, commands, slot, transient);
      state.endSlot(slot);
      if (slot % 64 === 0) state.checkpoint(slot, new Map());
      return results;
    })[0];
  }

  async execute(command: Buffer, timeoutMs: number) {
    await this.when(() => true, timeoutMs);
    return splitResults(this.applySlot([command], true))[0];
  }

  async submit(batch: ClientBatch, timeoutMs: number) {
    if (this.refuses(batch)) throw new RpcError(status.RESOURCE_EXHAUSTED, 'the queue is full');
    const results = this.results.get(batch.client) ?? [];
    this.results.set(batch.client, results);
    await this.when(() => batch.sequence <= results.length + 1, timeoutMs);
    results[batch.sequence - 1] ??= this.applySlot(batch.commands);
    return results[batch.sequence - 1];
  }

  barrier(timeoutMs: number) {
    return this.when(() => true, timeoutMs);
  }

  async register(name: string, value: Buffer | undefined, timeoutMs: number) {
    await this.when(() => true, timeoutMs);
    const chosen = this.states[0].register(name) ?? this.registers.get(name) ?? value;
    if (chosen !== undefined) this.registers.set(name, chosen);
    return chosen;
  }

  async setMode(mode: Mode, timeoutMs: number) {
    await this.when(() => true, timeoutMs);
    this.mode = mode;
  }

  async changeMembership(change: MembershipChange, timeoutMs: number) {
    await this.when(() => true, timeoutMs);
    this.changes.push(change);
    for (const state of this.states) for (const [name, value] of this.registers) state.carryRegister(name, value);
    this.registers.clear();
    this.applySlot([]);
  }

  status(): ClusterStatus {
    const process = { address: '127.0.0.1:2380', up: true, working: true, problem: '', roundTripMs: 0 };
    return {
      clusterId: this.clusterId,
      epoch: 1 + this.changes.length,
      leader: this.hasLeader ? 'proposer-0' : '',
      mode: this.mode,
      path: 'classic',
      quorums: { phase1: 1, classic: 1, fast: 1 },
      decisions: { fast: 0, classic: this.appliedSlot, recovered: 0 },
      healthy: this.hasLeader,
      problem: '',
      warnings: [],
      level: this.level,
      levelNote: '',
      mayLose: { acceptors: 0, learners: 0 },
      processes: [
        {
          ...process,
          version: '1.1.0',
          level: LEVEL,
          holdLevel: 0,
          name: this.name,
          role: 'learner',
          slot: this.appliedSlot,
          clientUrl: this.clientUrl,
        },
      ],
    };
  }

  async found(): Promise<boolean> {
    return false;
  }

  async recover(): Promise<never> {
    throw new RpcError(status.FAILED_PRECONDITION, 'the quorum is alive');
  }

  clientUrl = '';

  private async when(ready: () => boolean, timeoutMs: number) {
    const deadline = performance.now() + timeoutMs;
    await new Promise((resolve) => setImmediate(resolve));
    while (!this.hasLeader || !ready()) {
      if (performance.now() > deadline) throw new RpcError(status.UNAVAILABLE, 'no quorum of acceptors is in reach');
      await new Promise((resolve) => setTimeout(resolve, 5));
    }
  }
}
