import type { UserChange__Output } from '../../../../generated/public/synod/v1/UserChange.js';
import { etcdError } from '../../../../lib/public/errors.js';
import { MAX_USER_BYTES, nameProblem } from '../../../../lib/public/limits.js';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';
import { byKey, type Permission, ROOT } from './rights.js';
import { checkRoot, readPermission, sizeOf, type Table, type User } from './table.js';

// What each change does to the table, with etcd's errors in etcd's order.

type Kind = NonNullable<UserChange__Output['change']>;
/** Edits a draft whose revision has been raised already. */
type Edit<K extends Kind> = (draft: Table, request: NonNullable<UserChange__Output[K]>) => void;

const EDITS: { [K in Kind]: Edit<K> } = {
  enable(draft) {
    checkRoot(draft);
    draft.enabled = true;
    draft.revision--;
  },
  disable(draft) {
    if (!draft.enabled) draft.revision--;
    draft.enabled = false;
  },
  add_user(draft, { user, hash, no_password }) {
    if (user === '') throw etcdError('userEmpty');
    checkName('user', user);
    if (draft.users.has(user)) throw etcdError('userExists');
    draft.users.set(user, { passwordHash: hash, noPassword: no_password, stamp: draft.revision, roles: [] });
  },
  delete_user(draft, name) {
    if (draft.enabled && name === ROOT) throw etcdError('invalidAuthManagement');
    if (!draft.users.delete(name)) throw etcdError('userNotFound');
  },
  set_password(draft, { user: name, hash }) {
    const user = userIn(draft, name);
    draft.users.set(name, { ...user, passwordHash: user.noPassword ? '' : hash, stamp: draft.revision });
  },
  grant_role(draft, { user: name, role }) {
    const user = userIn(draft, name);
    if (role !== ROOT) roleIn(draft, role);
    if (user.roles.includes(role)) draft.revision--;
    else draft.users.set(name, { ...user, roles: [...user.roles, role].sort() });
  },
  revoke_role(draft, { name, role }) {
    if (draft.enabled && name === ROOT && role === ROOT) throw etcdError('invalidAuthManagement');
    if (!userIn(draft, name).roles.includes(role)) throw etcdError('roleNotGranted');
    takeRole(draft, name, role);
  },
  add_role(draft, name) {
    if (name === '') throw etcdError('roleEmpty');
    checkName('role', name);
    if (draft.roles.has(name)) throw etcdError('roleExists');
    draft.roles.set(name, []);
  },
  delete_role(draft, role) {
    if (draft.enabled && role === ROOT) throw etcdError('invalidAuthManagement');
    if (!draft.roles.delete(role)) throw etcdError('roleNotFound');
    for (const [name, { roles }] of draft.users) if (roles.includes(role)) takeRole(draft, name, role);
  },
  grant(draft, { name, perm }) {
    if (!perm) throw etcdError('permissionNotGiven');
    const granted = readPermission(perm);
    const held = roleIn(draft, name);
    const same = held.find((other) => isSameRange(other, granted));
    draft.roles.set(name, same ? held.map((one) => (one === same ? granted : one)) : [...held, granted].sort(byKey));
  },
  revoke(draft, { role, space, key, range_end }) {
    const revoked = { space, key: key.toString('latin1'), rangeEnd: range_end.toString('latin1') };
    const held = roleIn(draft, role);
    const kept = held.filter((other) => !isSameRange(other, revoked));
    if (kept.length === held.length) throw etcdError('permissionNotGranted');
    draft.roles.set(role, kept);
  },
};

/** The table after one change. */
export function changed(table: Readonly<Table>, request: UserChange__Output): Table {
  const kind = request.change;
  if (kind === undefined) throw etcdError('invalidAuthManagement');
  const draft = draftOf(table);
  (EDITS[kind] as (draft: Table, request: unknown) => void)(draft, request[kind]);
  const bytes = sizeOf(draft);
  if (bytes <= MAX_USER_BYTES || bytes <= sizeOf(table)) return draft;
  const message = `users, roles and permissions may take ${MAX_USER_BYTES} bytes in all: delete some, or grant prefixes`;
  throw new RpcError(Code.RESOURCE_EXHAUSTED, message);
}

/** It cannot fail, whatever the table holds: it is the way back in. */
export function withRoot(table: Readonly<Table>, passwordHash: string): Table {
  const draft = draftOf(table);
  const roles = [...new Set(draft.users.get(ROOT)?.roles).add(ROOT)].sort();
  draft.users.set(ROOT, { passwordHash, noPassword: false, stamp: draft.revision, roles });
  return { ...draft, enabled: true };
}

export function userIn({ users }: Readonly<Table>, name: string): User {
  const user = users.get(name);
  if (user === undefined) throw etcdError('userNotFound');
  return user;
}

export function roleIn({ roles }: Readonly<Table>, name: string): readonly Permission[] {
  const permissions = roles.get(name);
  if (permissions === undefined) throw etcdError('roleNotFound');
  return permissions;
}

function draftOf({ enabled, revision, users, roles }: Readonly<Table>): Table {
  return { enabled, revision: revision + 1, users: new Map(users), roles: new Map(roles) };
}

function takeRole(draft: Table, name: string, role: string): void {
  const user = userIn(draft, name);
  draft.users.set(name, { ...user, roles: user.roles.filter((held) => held !== role) });
}

function isSameRange(a: Omit<Permission, 'type'>, b: Omit<Permission, 'type'>): boolean {
  return a.space === b.space && a.key === b.key && a.rangeEnd === b.rangeEnd;
}

function checkName(what: string, name: string): void {
  const problem = nameProblem(name);
  if (problem !== undefined) throw new RpcError(Code.INVALID_ARGUMENT, `the ${what}'s name ${problem}`);
}
