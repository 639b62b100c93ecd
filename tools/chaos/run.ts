import { setTimeout as sleep } from 'node:timers/promises';
import type { Client, ClusterStatus } from '../../client/index.js';
import { ROLES, type Role } from '../../lib/cluster/ports.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { findLearners, readContents, withClient } from './contents.js';
import { type Action, describeFault, type FaultKind, faultKinds, type Scope, schedule, victimsOf } from './faults.js';
import { awaitHealth, awaitWrite, type Health } from './health.js';
import type { History, InjectedFault } from './history.js';
import { restartInTurn } from './rolling-restart.js';
import { formatMs } from './summary.js';
import type { Target } from './targets/target.js';
import { type Connection, Workload } from './workload.js';

export interface Plan {
  seed: number;
  actions: readonly Action[];
  scopes: readonly Scope[];
  /** No fault begins after this time, or after `faultCount` of them. */
  durationMs: number;
  faultCount: number;
  /** The calm before each fault and after the last. */
  intervalMs: number;
  recoveryTimeoutMs: number;
  /** Between one call of a client and its next. */
  callPauseMs: number;
}

/** A chaos run: a workload, and one fault after another, each once the cluster has recovered from the last. */
export class Run {
  readonly faults: InjectedFault[] = [];
  workload: Workload | undefined;
  readonly connection: Connection;
  private obstacle: string | undefined;

  constructor(
    private readonly target: Target,
    private readonly plan: Plan,
    options: Omit<Connection, 'endpoints'>,
    private readonly tell: (line: string) => void,
  ) {
    this.connection = { ...options, endpoints: target.endpoints };
  }

  perform(signal: AbortSignal): Promise<History> {
    return withClient(this.connection, async (client) => {
      const before = await this.health(client, signal);
      if ('problem' in before) throw new Error(`the cluster is not healthy to begin with: ${before.problem}`);
      const kinds = this.chooseKinds(before.status);
      const learners = await findLearners(this.connection);
      const { seed } = this.plan;
      const target = `${this.describeMembers()} ${this.target.place}, mode ${before.status.mode}`;
      this.tell(`${target}, seed ${seed}`);

      const workload = new Workload(this.connection, seed, this.plan.callPauseMs);
      this.workload = workload;
      const failures = await this.injectFaults(client, workload, kinds, signal).catch(async (error: unknown) => {
        await workload.stop(true);
        throw error;
      });
      await workload.stop(failures.length > 0);
      const durationMs = workload.nowMs();
      const contents = await readContents(learners, this.connection, workload.calls).catch((error: unknown) => {
        failures.push(`a learner could not be read at the end: ${messageOf(error)}`);
        return [];
      });
      failures.push(...this.target.crashes());
      const { faults, obstacle } = this;
      return { seed, target, durationMs, calls: workload.calls, faults, contents, failures, obstacle };
    });
  }

  /** Returns the cluster's failure that stopped it early, if one did. */
  private async injectFaults(
    client: Client,
    workload: Workload,
    kinds: FaultKind[],
    signal: AbortSignal,
  ): Promise<string[]> {
    const { seed, intervalMs, durationMs, faultCount, recoveryTimeoutMs } = this.plan;
    const late = `for ${formatMs(recoveryTimeoutMs)}`;
    for (const fault of schedule(seed, kinds)) {
      await sleep(intervalMs, undefined, { signal });
      const before = await this.health(client, signal);
      if ('problem' in before) return [`the cluster was unhealthy ${late} between faults: ${before.problem}`];
      const done = this.faults.length >= faultCount || workload.nowMs() >= durationMs;
      if (done && this.faults.length > 0) break;

      const victims = victimsOf(fault, this.target.members, before.status.leader);
      const injected: InjectedFault = { description: describeFault(fault), victims, startMs: workload.nowMs() };
      this.faults.push(injected);
      this.tell(`fault ${this.faults.length}: ${injected.description} (${victims.join(', ')})`);
      try {
        if (fault.action === 'roll') await restartInTurn(this.target, fault, recoveryTimeoutMs, signal);
        else await this.target.inject(fault, victims);
      } catch (error) {
        if (signal.aborted) throw error;
        // The calls so far still deserve a verdict, once the cluster is over whatever part of the fault did happen.
        this.obstacle = `fault ${this.faults.length} could not be injected: ${messageOf(error)}`;
      }
      const after = await this.health(client, signal);
      if ('problem' in after)
        return [`the cluster was unhealthy ${late} after fault ${this.faults.length}: ${after.problem}`];
      // The cluster's own word is not enough: the next fault could strike before any client had been served again.
      if (!(await awaitWrite(workload, recoveryTimeoutMs, signal)))
        return [
          `no write was acknowledged ${late} after fault ${this.faults.length}, although the cluster was healthy`,
        ];
      injected.healedMs = workload.nowMs();
      if (this.obstacle !== undefined) break;
    }
    return [];
  }

  private health(client: Client, signal: AbortSignal): Promise<Health> {
    return awaitHealth(this.target, client, this.plan.recoveryTimeoutMs, signal);
  }

  private chooseKinds({ processes, quorums }: ClusterStatus): FaultKind[] {
    const namesOf = (members: readonly { name: string }[]): string =>
      members
        .map(({ name }) => name)
        .sort()
        .join(', ');
    if (namesOf(processes) !== namesOf(this.target.members)) {
      throw new Error(
        `the endpoints lead to a cluster of ${namesOf(processes)}, ` +
          `but the processes ${this.target.place} are ${namesOf(this.target.members)}`,
      );
    }
    const replaceable: Role[] = [];
    if (this.count('acceptor') > Math.max(quorums.phase1, quorums.classic)) replaceable.push('acceptor');
    if (this.count('learner') > 1) replaceable.push('learner');
    const kinds = faultKinds(this.plan.actions, this.plan.scopes, replaceable);
    if (this.plan.actions.includes('wipe') && !kinds.some(({ action }) => action === 'wipe')) {
      const why = 'no disk can be wiped: that needs the scope `one`, and a spare acceptor or a second learner';
      if (kinds.length === 0) throw new Error(why);
      this.tell(why);
    }
    if (kinds.length === 0) throw new Error('a rolling restart needs the scope `one`');
    return kinds;
  }

  private count(role: Role): number {
    return this.target.members.filter((member) => member.role === role).length;
  }

  private describeMembers(): string {
    return new Intl.ListFormat('en-GB').format(
      ROLES.map((role) => `${this.count(role)} ${role}${this.count(role) === 1 ? '' : 's'}`),
    );
  }
}
