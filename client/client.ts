import { type ClusterStatus, type InitResult, init, Members, type Mode, readStatus, setMode } from './cluster.js';
import { Connection } from './connection.js';
import { Inspector } from './inspect.js';
import { checkOptions } from './known-options.js';
import type { LeaseId } from './kv.js';
import { Lease, type LeaseOptions, revokeLease } from './lease.js';
import { Election, type Lock, type LockOptions, takeLock } from './lock.js';
import { Log, type LogInfo, listLogs } from './log.js';
import { CALL_OPTIONS, type CallOptions, type ClientOptions, clientOptionsFrom, type ReadOptions } from './options.js';
import { Recovery } from './recovery.js';
import { Register } from './register.js';
import { Store } from './store.js';
import { encodeCommand } from './transport/wire.js';
import { Auth, Roles, Users } from './users.js';

/**
 * A connection to a cluster; one is enough for a process. It connects at the first call. Its calls on keys and logs
 * take effect exactly once and in the order in which they were made, awaited or not, whichever services fail.
 */
export class Client extends Store {
  readonly members: Members;
  readonly recovery: Recovery;
  readonly users: Users;
  readonly roles: Roles;
  readonly auth: Auth;
  readonly inspect: Inspector;

  /** Takes options, or only the endpoints. */
  constructor(options: ClientOptions | string | readonly string[] = {}) {
    super(new Connection(clientOptionsFrom(options)));
    this.members = new Members(this.connection.learners);
    this.recovery = new Recovery(this.connection.learners);
    this.users = new Users(this.connection.learners);
    this.roles = new Roles(this.connection.learners);
    this.inspect = new Inspector(this.connection.learners);
    this.auth = new Auth(this.connection.learners);
  }

  /** The deadline of a call that sets none. */
  get timeoutMs(): number {
    return this.connection.learners.settings.timeoutMs;
  }

  log(name: string): Log {
    return new Log(this.connection, name);
  }

  /** The logs whose names begin with `prefix`, sorted by name. */
  logs(prefix = '', options?: ReadOptions): AsyncGenerator<LogInfo, void> {
    return listLogs(this.connection, prefix, options);
  }

  register(name: string): Register {
    return new Register(this.connection.learners, name);
  }

  /** Grants a lease and keeps it alive. A time to live under two seconds is raised to that. */
  lease(ttlSeconds: number, options?: LeaseOptions): Promise<Lease> {
    return Lease.grant(this.connection, ttlSeconds, options);
  }

  /** Ends any lease by its id. Gives whether it was there. */
  revokeLease(lease: LeaseId, options?: CallOptions): Promise<boolean> {
    checkOptions('revokeLease', options, CALL_OPTIONS);
    return revokeLease(this.connection, lease, options);
  }

  /** Resolves once this caller holds the lock. Callers get it in the order in which they asked. */
  lock(name: string, options: LockOptions = {}): Promise<Lock> {
    return takeLock(this, this.connection, name, options);
  }

  election(name: string): Election {
    return new Election(this, this.connection, name);
  }

  /** It changes with a restore or a recovery. Keep it beside an offset that is stored elsewhere, for the option `clusterId`. */
  clusterId(options?: CallOptions): Promise<string> {
    checkOptions('clusterId', options, CALL_OPTIONS);
    const { pipeline } = this.connection;
    return pipeline.submit(encodeCommand({ txn: {} }), 'lookup', () => pipeline.clusterId, options);
  }

  /** The cluster as one learner sees it. It needs no quorum. */
  status(options?: CallOptions): Promise<ClusterStatus> {
    return readStatus(this.connection.learners, options);
  }

  /** Founds a cluster whose proposers wait to be told. It does nothing to one that works. */
  init(options?: CallOptions): Promise<InitResult> {
    return init(this.connection.learners, options);
  }

  setMode(mode: Mode, options?: CallOptions): Promise<void> {
    return setMode(this.connection.learners, mode, options);
  }

  /**
   * Fails the unanswered calls, ends watches and renewals, releases the locks, and lets the process exit. Await it
   * before `process.exit`. It never fails: a lock that is not released within two seconds ends with its time to live.
   */
  close(): Promise<void> {
    return this.connection.close();
  }
}
