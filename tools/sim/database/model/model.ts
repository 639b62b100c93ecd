import type { Command__Output } from '../../../../generated/public/synod/v1/Command.js';
import type { Result__Output } from '../../../../generated/public/synod/v1/Result.js';
import { difference, Refused } from './expected.js';
import { KeysModel } from './keys.js';
import { LogsModel } from './logs.js';

interface Lease {
  readonly ttlSeconds: number;
  readonly renewedSlot: number;
}

/** What the commands that the simulator's clients use should do. It shares no code with the database. */
export class Model {
  constructor(
    readonly keys = new KeysModel(),
    readonly logs = new LogsModel(),
    readonly leases = new Map<string, Lease>(),
  ) {}

  copy(): Model {
    return new Model(this.keys.copy(), this.logs.copy(), new Map(this.leases));
  }

  /** Runs the command, and says how the database's result departs from its own. */
  judge(command: Command__Output, slot: number, result: Result__Output): string | undefined {
    const { kind = 'range' } = command;
    try {
      const response = this.run(command, slot, result);
      if (result.error) return `${kind} fails: ${result.error.message}`;
      return response && difference(response, Reflect.get(result, kind), kind);
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
      if (result.error?.message.includes(error.message)) return undefined;
      return `${kind} should fail with "${error.message}", and gives ${result.error?.message ?? 'a response'}`;
    }
  }

  private run(command: Command__Output, slot: number, result: Result__Output): object | undefined {
    const { keys, logs, leases } = this;
    const { range, put, delete_range, txn, compact, compact_history } = command;
    if (range) return { ...keys.range(range, keys.revision), header: { revision: keys.revision } };
    if (put) return keys.atomically((now) => keys.put(put, now, leases));
    if (delete_range) return keys.atomically((now) => keys.deleteRange(delete_range, now));
    if (txn) return keys.atomically((now) => keys.txn(txn, now, leases));
    if (compact) return keys.compact(Number(compact.revision));
    if (compact_history) keys.compact(Number(compact_history.revision));

    const { append, read_log, trim, set_retention, describe_log, delete_log } = command;
    if (append) return logs.append(append);
    if (read_log) return logs.read(read_log);
    if (trim) return logs.trim(trim.log, Number(trim.before_offset));
    if (set_retention) {
      const { log, retention } = set_retention;
      return logs.retain(log, Number(retention?.max_entries), Number(retention?.max_age_seconds));
    }
    for (const step of command.age_logs?.logs ?? []) logs.age(step, slot);
    if (describe_log) return logs.describe(describe_log.log);
    if (delete_log) return { deleted: logs.logs.delete(delete_log.log) };

    const { lease_grant, lease_renew, lease_revoke, expire_lease } = command;
    if (lease_grant) return this.grant(result.lease_grant?.ID ?? '0', Number(lease_grant.TTL), slot);
    if (lease_renew) {
      const lease = leases.get(lease_renew.ID);
      if (lease) leases.set(lease_renew.ID, { ...lease, renewedSlot: slot });
      return { ID: lease_renew.ID, TTL: lease?.ttlSeconds ?? 0 };
    }
    if (lease_revoke) return this.end(lease_revoke.ID);
    if (expire_lease) {
      const lease = leases.get(expire_lease.id);
      if (lease && lease.renewedSlot <= Number(expire_lease.renewed_slot)) this.end(expire_lease.id);
    }
    return undefined;
  }

  /** Any id will do that is not in use. */
  private grant(id: string, ttlSeconds: number, slot: number): object {
    if (id === '0' || this.leases.has(id)) return { ID: 'a new id' };
    this.leases.set(id, { ttlSeconds, renewedSlot: slot });
    return { TTL: ttlSeconds };
  }

  private end(id: string): object {
    const { keys } = this;
    if (!this.leases.delete(id)) throw new Refused('lease not found');
    const attached = keys.at(keys.revision).filter(({ lease }) => lease === id);
    return keys.atomically((now) => {
      keys.remove(attached, now);
      return {};
    });
  }
}
