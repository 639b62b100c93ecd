import type { Command__Output } from '../../../../generated/public/synod/v1/Command.js';
import type { UserChange__Output } from '../../../../generated/public/synod/v1/UserChange.js';
import { commandCodec } from '../../../../lib/public/commands.js';

export type Verdict = 'allowed' | 'userEmpty' | 'invalidToken' | 'permissionDenied';

interface Grant {
  role: string;
  space: string;
  key: string;
  end: string;
  type: string;
}

/** Users, roles, and what puts and appends leave, in the plainest way: nothing is merged or remembered. */
export class RightsModel {
  enabled = false;
  /** By user. */
  readonly stamps = new Map<string, number>();
  readonly values = new Map<string, string>();
  appended = 0;
  private revision = 1;
  private readonly roles = new Set<string>();
  /** Each is a user and a role. */
  private readonly held = new Set<string>();
  private grants: Grant[] = [];

  /** The command that was inside, and the verdict on it. */
  apply(outer: Command__Output): { command: Command__Output; verdict: Verdict } {
    const command = outer.as_user ? commandCodec.decode(outer.as_user.command) : outer;
    const verdict = this.judge(outer.as_user?.user, Number(outer.as_user?.stamp), command);
    if (verdict === 'allowed') this.run(command);
    return { command, verdict };
  }

  private judge(user: string | undefined, stamp: number, { put, txn, append, change_users }: Command__Output): Verdict {
    if (!this.enabled || user === 'root' || !(put || txn || append || change_users)) return 'allowed';
    if (user === undefined) return 'userEmpty';
    if (stamp !== this.stamps.get(user)) return 'invalidToken';
    const may = (type: string, wanted: string, name: Buffer | string): boolean =>
      this.grants.some(({ role, space, key, end, type: given }) => {
        const isInside = end === '' ? `${name}` === key : `${name}` >= key && `${name}` < end;
        return this.held.has(`${user} ${role}`) && space === wanted && given.includes(type) && isInside;
      });
    const puts = [put, ...[...(txn?.success ?? []), ...(txn?.failure ?? [])].map((step) => step.request_put)];
    const isAllowed =
      !change_users &&
      (!append || may('WRITE', 'LOGS', append.log)) &&
      (txn?.compare ?? []).every(({ key }) => may('READ', 'KEYS', key)) &&
      puts.every((one) => !one || (may('WRITE', 'KEYS', one.key) && (!one.prev_kv || may('READ', 'KEYS', one.key))));
    return isAllowed ? 'allowed' : 'permissionDenied';
  }

  private run({ put, txn, append, change_users }: Command__Output): void {
    // A transaction asks whether its key is absent.
    const branch = txn && (this.values.has(`${txn.compare[0]?.key}`) ? txn.failure : txn.success);
    const written = put ?? branch?.[0]?.request_put;
    if (written) this.values.set(`${written.key}`, `${written.value}`);
    if (append) this.appended++;
    if (change_users && this.change(change_users)) this.revision++;
  }

  /** Whether the revision rises. */
  private change(change: UserChange__Output): boolean {
    const { stamps, roles, held, revision } = this;
    const { add_user, set_password, delete_user, grant_role, revoke_role, add_role, delete_role } = change;
    if (change.enable) this.enabled = held.has('root root');
    if (change.disable && this.enabled) {
      this.enabled = false;
      return true;
    }
    const renewed = add_user ?? set_password;
    if (renewed) return stamps.has(renewed.user) === !add_user && Boolean(stamps.set(renewed.user, revision + 1));
    if (delete_user) {
      for (const role of roles) held.delete(`${delete_user} ${role}`);
      return stamps.delete(delete_user);
    }
    if (grant_role) {
      const { user, role } = grant_role;
      const exist = stamps.has(user) && (role === 'root' || roles.has(role));
      return exist && held.size < held.add(`${user} ${role}`).size;
    }
    if (revoke_role) return held.delete(`${revoke_role.name} ${revoke_role.role}`);
    if (add_role) return roles.size < roles.add(add_role).size;
    if (delete_role) {
      for (const user of stamps.keys()) held.delete(`${user} ${delete_role}`);
      this.grants = this.grants.filter(({ role }) => role !== delete_role);
      return roles.delete(delete_role);
    }
    return this.changeGrants(change);
  }

  private changeGrants({ grant, revoke }: UserChange__Output): boolean {
    const range = grant?.perm ?? revoke;
    const role = grant?.name ?? revoke?.role ?? '';
    if (!range || !this.roles.has(role)) return false;
    const named = { role, space: range.space, key: `${range.key}`, end: `${range.range_end}` };
    const before = this.grants.length;
    this.grants = this.grants.filter(({ type: _type, ...other }) => JSON.stringify(other) !== JSON.stringify(named));
    if (grant?.perm) this.grants.push({ ...named, type: grant.perm.permType });
    return Boolean(grant) || this.grants.length < before;
  }
}
