import { Violation } from '../../agreement.js';
import type { Client, Script } from './client.js';
import { anyKey } from './keys.js';

const LOCK = { key: Buffer.from('lock/'), range_end: Buffer.from('lock0') };

/** A lease as its holder knows it. */
class Held {
  /** The holder relies on it until then: its time to live from when the last answered renewal was sent. */
  untilMs = 0;

  constructor(
    private readonly client: Client,
    readonly id: string,
    private readonly ttlSeconds: number,
    sentAtMs: number,
  ) {
    this.extendFrom(sentAtMs);
  }

  get isAlive(): boolean {
    return this.client.nowMs < this.untilMs;
  }

  *renew(): Script {
    const sentAtMs = this.client.nowMs;
    const answer = (yield* this.client.write({ lease_renew: { ID: this.id } }))?.lease_renew;
    if (answer && answer.TTL !== '0') this.extendFrom(sentAtMs);
  }

  private extendFrom(sentAtMs: number): void {
    this.untilMs = sentAtMs + (this.ttlSeconds * 1000) / (1 + (this.client.stage.world.options.drift ?? 0));
  }
}

export function* grant(client: Client, ttlSeconds: number): Script<Held | undefined> {
  const sentAtMs = client.nowMs;
  const id = (yield* client.write({ lease_grant: { TTL: ttlSeconds } }))?.lease_grant?.ID;
  return id === undefined ? undefined : new Held(client, id, ttlSeconds, sentAtMs);
}

/** Attaches keys to a lease, renews it early or just as it is about to expire, and then revokes or abandons it. */
export function* useLeases(client: Client): Script {
  const { random, stage } = client;
  while (stage.isRunning) {
    yield* client.think();
    const ttlSeconds = random.pick([2, 2, 3]);
    const lease = yield* grant(client, ttlSeconds);
    if (!lease) continue;
    for (const key of [anyKey(random), Buffer.from(`leased/${client.name}`)]) {
      yield* client.write({ put: { key, value: client.value(), lease: lease.id } });
    }
    while (stage.isRunning && random.chance(0.5)) {
      const lastMomentMs = Math.max(0, lease.untilMs - client.nowMs) + random.between(350, 600);
      yield* sleepOrRace(client, random.chance(0.3) ? lastMomentMs : random.between(0, 1200));
      yield* lease.renew();
    }
    if (random.chance(0.3)) yield* client.write({ lease_revoke: { ID: lease.id } });
  }
}

/** Wakes early if a renewal could overtake what one learner is about to say of the lease. */
function* sleepOrRace({ stage }: Client, ms: number): Script {
  yield (resume) => {
    let isAsleep = true;
    const wake = (): void => {
      if (!isAsleep) return;
      isAsleep = false;
      resume();
    };
    stage.beforeTimes.push(wake);
    stage.world.clock.after(ms, wake);
  };
}

/** Who believes that they hold the lock. It knows nothing of keys or of the log. */
export class LockModel {
  private holder: { name: string; token: number; lease: Held } | undefined;
  private released = true;

  acquired(name: string, token: number, lease: Held): void {
    const { holder } = this;
    if (holder && !this.released && holder.lease.isAlive) {
      throw new Violation(`locks: ${name} gets the lock while ${holder.name} holds it`);
    }
    if (holder && token <= holder.token) {
      throw new Violation(`locks: ${name} gets the token ${token} after ${holder.name} had ${holder.token}`);
    }
    this.holder = { name, token, lease };
    this.released = false;
  }

  /** A write under this token, sent when `latest` was the newest token given out, has succeeded. */
  fenced(token: number, latest: number): void {
    if (token < latest) throw new Violation(`locks: the token ${token} still writes after ${latest} was given out`);
  }

  get latest(): number {
    return this.holder?.token ?? 0;
  }

  release(token: number): void {
    if (this.holder?.token === token) this.released = true;
  }
}

/** etcd's recipe, as in client/lock.ts: the key with the lowest create revision holds the lock, and that is its token. */
export function* useLock(client: Client, model: LockModel): Script {
  const { random, stage } = client;
  while (stage.isRunning) {
    yield* client.think();
    const lease = yield* grant(client, 2);
    if (!lease) continue;
    const key = Buffer.from(`${LOCK.key}${lease.id}`);
    const token = Number((yield* client.write({ put: { key, lease: lease.id } }))?.put?.header?.revision ?? 0);
    if (token > 0 && (yield* waitForTurn(client, lease, key, token))) {
      model.acquired(client.name, token, lease);
      stage.note('lock-held');
      // A holder that stalls must be fenced off, and one that renews must not be.
      const stalls = random.chance(0.25);
      if (stalls) yield* client.sleep(random.between(1500, 3500));
      else yield* lease.renew();
      const { latest } = model;
      const success = [{ request_put: { key: Buffer.from('guarded'), value: client.value() } }];
      const { txn } = (yield* client.write({ txn: { compare: [created(key, token)], success } })) ?? {};
      if (txn?.succeeded) model.fenced(token, latest);
      else if (txn) stage.note('lock-fenced-off');
      model.release(token);
    }
    yield* client.write({ lease_revoke: { ID: lease.id } });
  }
}

function created(key: Buffer, revision: number): object {
  return { key, target: 'CREATE', result: 'EQUAL', create_revision: revision };
}

function* waitForTurn(client: Client, lease: Held, key: Buffer, token: number): Script<boolean> {
  const ahead = {
    ...LOCK,
    max_create_revision: token - 1,
    sort_target: 'CREATE',
    sort_order: 'DESCEND',
    limit: 1,
  } as const;
  while (client.stage.isRunning && lease.isAlive) {
    const { txn } =
      (yield* client.write({ txn: { compare: [created(key, token)], success: [{ request_range: ahead }] } })) ?? {};
    if (txn && !txn.succeeded) return false;
    if (txn?.responses[0]?.response_range?.kvs.length === 0) return lease.isAlive;
    yield* client.sleep(client.random.between(50, 400));
    yield* lease.renew();
  }
  return false;
}
