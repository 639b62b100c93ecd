import { status } from '@grpc/grpc-js';
import type { Mode } from '../../lib/paxos/types.js';
import { isName, NAME_RULE } from '../../lib/peer/names.js';
import { NOTHING_CHANGED, NotServingError } from '../../lib/public/errors.js';
import { parseAddress } from '../../lib/runtime/address.js';
import type { Driver } from '../../lib/runtime/driver.js';
import { messageOf, RpcError } from '../../lib/runtime/rpc-error.js';
import { Availability } from './availability.js';
import type { Change } from './core/change-request.js';
import type { Failure, Waiter } from './core/context.js';
import type { LearnerCore } from './core/learner.js';
import type {
  CallKind,
  ClientBatch,
  ClusterStatus,
  Manner,
  MembershipChange,
  RecoveryOrder,
  RecoveryReport,
  Replica,
} from './core/replica.js';
import type { Results } from './core/results.js';

const CODES = {
  overloaded: status.RESOURCE_EXHAUSTED,
  refused: status.FAILED_PRECONDITION,
  'too-old': status.FAILED_PRECONDITION,
  unavailable: status.UNAVAILABLE,
} satisfies Record<Failure['kind'], status>;

/** The learner's core as promises and gRPC errors, for the client port. */
export class Consensus implements Replica {
  private stopped = false;
  private readonly availability: Availability;

  constructor(
    readonly name: string,
    private readonly core: LearnerCore,
    private readonly driver: Driver,
    private readonly now: () => number,
  ) {
    const giveUp = (kind: CallKind): void => driver.input(() => core.giveUp(kind));
    this.availability = new Availability({ now, hindrance: () => core.hindrance, giveUp });
  }

  get appliedSlot(): number {
    return this.core.appliedSlot;
  }

  get hasLeader(): boolean {
    return this.core.hasLeader;
  }

  get whyHindered(): string {
    return this.core.hindrance ? this.core.reasonForDelay() : '';
  }

  get isJoining(): boolean {
    return this.availability.isJoining;
  }

  get caughtUp(): boolean {
    return this.core.isCaughtUp;
  }

  get level(): number {
    return this.core.appliedLevel;
  }

  get refusal(): string {
    const { refusal } = this.core;
    return refusal && `this learner ${refusal}`;
  }

  get isBehindGuardedPeer(): boolean {
    return this.core.isBehindGuardedPeer;
  }

  execute(command: Buffer, timeoutMs: number, manner?: Manner): Promise<Buffer> {
    return this.serve('write', timeoutMs, (waiter) => this.core.execute(command, waiter), manner);
  }

  submit(batch: ClientBatch, timeoutMs: number): Promise<Results> {
    return this.serve('write', timeoutMs, (waiter) => this.core.submit(batch, waiter));
  }

  barrier(timeoutMs: number, manner?: 'patient'): Promise<void> {
    return this.serve('read', timeoutMs, (waiter) => this.core.barrier(waiter), manner);
  }

  register(
    name: string,
    value: Buffer | undefined,
    timeoutMs: number,
    isAllowed?: () => boolean,
  ): Promise<Buffer | undefined> {
    return this.serve('write', timeoutMs, (waiter) => this.core.register(name, value, { ...waiter, isAllowed }));
  }

  async setMode(mode: Mode, timeoutMs: number): Promise<void> {
    await this.serve<Buffer>('write', timeoutMs, (waiter) => this.core.execute(mode, waiter));
  }

  async changeMembership(request: MembershipChange, timeoutMs: number): Promise<void> {
    const change = toChange(request);
    const deadlineMs = this.now() + timeoutMs;
    // The first barrier brings this learner to the current epoch. The second shows that the next one works.
    await this.call<void>(timeoutMs, (waiter) =>
      this.core.barrier({
        ...waiter,
        isPatient: true,
        reject: (failure) => waiter.reject({ ...failure, didNothing: true }),
      }),
    );
    await this.call<void>(deadlineMs - this.now(), (waiter) => this.core.changeMembership(change, waiter));
    await this.barrier(deadlineMs - this.now(), 'patient');
  }

  async found(timeoutMs: number): Promise<boolean> {
    const deadlineMs = this.now() + timeoutMs;
    const founded = await this.call<boolean>(timeoutMs, (waiter) => this.core.found(waiter));
    await this.barrier(deadlineMs - this.now(), 'patient');
    return founded;
  }

  recover(order: RecoveryOrder | undefined, timeoutMs: number): Promise<RecoveryReport> {
    return this.call(timeoutMs, (waiter) => this.core.recover(order, waiter));
  }

  /** The core knows who is silent, and the links know why. */
  status(): ClusterStatus {
    const cluster = this.core.status();
    for (const process of cluster.processes) {
      if (!process.up) process.problem = this.driver.links.diallers.get(process.name)?.problem || process.problem;
    }
    return cluster;
  }

  /** Call it regularly. */
  upkeep(): void {
    this.availability.update();
  }

  /** Fails the calls that still wait, and stores the state. */
  stop(): void {
    this.stopped = true;
    this.core.stop();
  }

  private serve<T>(kind: CallKind, timeoutMs: number, start: (waiter: Waiter<T>) => void, manner?: Manner): Promise<T> {
    if (manner === 'patient' || !this.availability.turnsAway(kind)) return this.call(timeoutMs, start, manner);
    return Promise.reject(new NotServingError(this.core.reasonForDelay()));
  }

  private call<T>(timeoutMs: number, start: (waiter: Waiter<T>) => void, manner?: Manner): Promise<T> {
    const [isUrgent, isPatient] = [manner === 'urgent', manner === 'patient'];
    return new Promise((resolve, reject) => {
      const fail = ({ kind, reason, didNothing }: Failure): void => {
        const cause = reason ?? (this.stopped ? 'this learner is stopping' : this.core.reasonForDelay());
        reject(new RpcError(CODES[kind], didNothing ? cause + NOTHING_CHANGED : cause));
      };
      if (this.stopped) fail({ kind: 'unavailable' });
      else
        this.driver.input(() =>
          start({ deadlineMs: this.now() + timeoutMs, isUrgent, isPatient, resolve, reject: fail }),
        );
    });
  }
}

function toChange(request: MembershipChange): Change {
  const { phase1 = 0, classic = 0, fast = 0 } = request.quorums ?? {};
  const change = { add: '', remove: '', address: '', quorums: { phase1, classic, fast } };
  if (request.kind === 'remove' || request.kind === 'replace') change.remove = checkName(request.name);
  if (request.kind === 'add' || request.kind === 'replace') {
    change.add = checkName(request.kind === 'add' ? request.name : request.newName);
    change.address = request.address.trim();
    try {
      parseAddress(change.address);
    } catch (error) {
      throw new RpcError(status.INVALID_ARGUMENT, messageOf(error));
    }
  }
  return change;
}

function checkName(name: string): string {
  if (!isName(name))
    throw new RpcError(status.INVALID_ARGUMENT, `${JSON.stringify(name.slice(0, 80))} is not a name. ${NAME_RULE}`);
  return name;
}
