import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import bcrypt from 'bcrypt';
import { etcdError } from '../../../../../lib/public/errors.js';
import { MAX_PASSWORD_BYTES } from '../../../../../lib/public/limits.js';
import { Allowance } from '../../../../../lib/runtime/allowance.js';
import { Code, RpcError } from '../../../../../lib/runtime/rpc-error.js';
import { OverloadError } from '../admission.js';

/** The same as etcd's. */
const COST = 10;
const HASH_FORMAT = /^\$2[aby]\$\d\d\$[./A-Za-z\d]{53}$/;
/** Stands in where there is none, so that the time taken does not tell which users exist. */
const NO_HASH = `$2b$${COST}$${'.'.repeat(53)}`;

const MAX_WAITING = 1024;
const MAX_WAITING_IN_LANE = 16;
const MAX_LANES = 10_000;
const FREE_FAILURES = 3;
const PAUSE_MS = { first: 250, longest: 4000 };
const FORGIVEN_AFTER_MS = 60_000;

/** Who asks, as far as a login shows. */
export interface Asker {
  /** `host:port`, and perhaps ` to ` and the address that was called. */
  connection: string;
  timeoutMs: number;
}

/** The attempts of one host at one name. */
interface Lane {
  waiting: number;
  failures: number;
  failedAtMs: number;
}

/** Runs the work of each key in turn. */
class Turns {
  private readonly last = new Map<string, Promise<unknown>>();

  take<T>(key: string, work: () => Promise<T>): Promise<T> {
    const result = (this.last.get(key) ?? Promise.resolve()).then(work);
    const leave = (): boolean => this.last.get(key) === over && this.last.delete(key);
    const over: Promise<unknown> = result.then(leave, leave);
    this.last.set(key, over);
    return result;
  }
}

/**
 * Runs bcrypt on one thread beside the event loop. Hosts take turns at it. Failures slow the attempts of that host at
 * that name, and nobody else's.
 */
export class Passwords {
  private readonly turns = new Turns();
  private readonly waiting = new Allowance(MAX_WAITING);
  private readonly lanes = new Map<string, Lane>();
  /** Programs that start together send the same attempt, and share one comparison. */
  private readonly attempts = new Map<string, Promise<boolean>>();

  hash(password: string, asker: Asker): Promise<string> {
    checkPassword(password);
    const untilMs = performance.now() + asker.timeoutMs;
    return this.admitted(asker, () => this.inTurn(asker, untilMs, () => bcrypt.hash(password, COST)));
  }

  fits(name: string, password: string, hash: string, asker: Asker): Promise<boolean> {
    const lane = digest(hostOf(asker), name);
    const id = digest(lane, hash, password);
    let attempt = this.attempts.get(id);
    if (attempt === undefined) {
      const isHash = HASH_FORMAT.test(hash);
      // The three prefixes name one algorithm, and the library does not know `y`.
      const compare = async (): Promise<boolean> =>
        (await bcrypt.compare(password, isHash ? hash.replace('$2y', '$2b') : NO_HASH)) && isHash;
      attempt = this.admitted(asker, () => this.inLane(lane, asker, compare)).finally(() => this.attempts.delete(id));
      this.attempts.set(id, attempt);
    }
    return attempt;
  }

  private async admitted<T>(asker: Asker, work: () => Promise<T>): Promise<T> {
    if (!this.waiting.take(hostOf(asker), 1)) throw new OverloadError('too many passwords are waiting to be checked');
    try {
      return await work();
    } finally {
      this.waiting.giveBack(hostOf(asker), 1);
    }
  }

  private inLane(key: string, asker: Asker, compare: () => Promise<boolean>): Promise<boolean> {
    const untilMs = performance.now() + asker.timeoutMs;
    const lane = this.laneOf(key);
    if (lane.waiting >= MAX_WAITING_IN_LANE) throw new OverloadError('too many logins of this user are waiting');
    lane.waiting++;
    const attempt = async (): Promise<boolean> => {
      if (performance.now() - lane.failedAtMs > FORGIVEN_AFTER_MS) lane.failures = 0;
      const dueMs = lane.failedAtMs + pauseAfter(lane.failures);
      if (dueMs > untilMs) throw new OverloadError('too many logins of this user have failed');
      if (dueMs > performance.now()) await sleep(dueMs - performance.now());
      const fits = await this.inTurn(asker, untilMs, compare);
      lane.failures = fits ? 0 : lane.failures + 1;
      if (!fits) lane.failedAtMs = performance.now();
      return fits;
    };
    return this.turns.take(`lane ${key}`, attempt).finally(() => lane.waiting--);
  }

  private laneOf(key: string): Lane {
    const lane = this.lanes.get(key) ?? { waiting: 0, failures: 0, failedAtMs: 0 };
    this.lanes.delete(key);
    this.lanes.set(key, lane);
    if (this.lanes.size > MAX_LANES) this.lanes.delete(this.lanes.keys().next().value as string);
    return lane;
  }

  /** Each host has at most one place in the queue for the thread. */
  private inTurn<T>(asker: Asker, untilMs: number, work: () => Promise<T>): Promise<T> {
    const unlessLate = (): Promise<T> => (performance.now() > untilMs ? Promise.reject(etcdError('timedOut')) : work());
    return this.turns.take(`host ${hostOf(asker)}`, () => this.turns.take('thread', unlessLate));
  }
}

export function checkPassword(password: string): void {
  if (Buffer.byteLength(password) <= MAX_PASSWORD_BYTES) return;
  throw new RpcError(Code.INVALID_ARGUMENT, `a password has at most ${MAX_PASSWORD_BYTES} bytes`);
}

/** From etcd's field `hashedPassword`. Only a hash may pass, since this enters the log as it is. */
export function decodeHash(base64: string): string {
  const hash = Buffer.from(base64, 'base64').toString('latin1');
  if (hash === '' || HASH_FORMAT.test(hash)) return hash;
  throw new RpcError(Code.INVALID_ARGUMENT, 'hashedPassword is not a bcrypt hash in base64');
}

function pauseAfter(failures: number): number {
  return failures < FREE_FAILURES ? 0 : Math.min(PAUSE_MS.first * 2 ** (failures - FREE_FAILURES), PAUSE_MS.longest);
}

function hostOf({ connection }: Asker): string {
  return connection.replace(/:\d+( to .*)?$/, '');
}

function digest(...texts: string[]): string {
  return createHash('sha256').update(JSON.stringify(texts)).digest('base64');
}
