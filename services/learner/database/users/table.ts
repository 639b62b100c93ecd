import type { Permission__Output } from '../../../../generated/public/authpb/Permission.js';
import type { UserTable, UserTable__Output } from '../../../../generated/public/synod/v1/UserTable.js';
import { etcdError } from '../../../../lib/public/errors.js';
import { publicCodec } from '../../../../lib/public/protos.js';
import { byKey, type Permission, ROOT } from './rights.js';

export const tableCodec = publicCodec<UserTable, UserTable__Output>('synod.v1.UserTable');

/** What an entry counts against `MAX_USER_BYTES` besides its texts. It is more than its encoding takes. */
const ENTRY_BYTES = 24;

/** users.proto explains the fields. */
export interface User {
  readonly passwordHash: string;
  readonly noPassword: boolean;
  readonly stamp: number;
  /** Sorted. */
  readonly roles: readonly string[];
}

/** Users and roles as plain data. An entry is replaced, and never changed. */
export interface Table {
  enabled: boolean;
  revision: number;
  users: Map<string, User>;
  /** Each sorted by key. */
  roles: Map<string, readonly Permission[]>;
}

export function emptyTable(): Table {
  return { enabled: false, revision: 1, users: new Map(), roles: new Map() };
}

export function sizeOf({ users, roles }: Table): number {
  const named = (name: string): number => ENTRY_BYTES + Buffer.byteLength(name);
  let bytes = 0;
  for (const [name, user] of users) {
    bytes += named(name) + user.passwordHash.length;
    for (const role of user.roles) bytes += named(role);
  }
  for (const [name, permissions] of roles) {
    bytes += named(name);
    for (const { key, rangeEnd } of permissions) bytes += ENTRY_BYTES + key.length + rangeEnd.length;
  }
  return bytes;
}

export function checkRoot({ users }: Table): void {
  const root = users.get(ROOT);
  if (root === undefined) throw etcdError('noRootUser');
  if (!root.roles.includes(ROOT)) throw etcdError('noRootRole');
}

/** Fails if it could allow nothing, or is of an unknown kind. */
export function readPermission({ permType: type, space, key: first, range_end }: Permission__Output): Permission {
  const [key, rangeEnd] = [first.toString('latin1'), range_end.toString('latin1')];
  const isRange = key !== '' && (rangeEnd === '' || rangeEnd === '\0' || key < rangeEnd);
  // An enum's unknown values are decoded as numbers.
  if (!isRange || typeof type !== 'string' || typeof space !== 'string') throw etcdError('invalidAuthManagement');
  return { space, type, key, rangeEnd };
}

export function writePermission({ space, type, key, rangeEnd }: Permission): Permission__Output {
  return { permType: type, space, key: Buffer.from(key, 'latin1'), range_end: Buffer.from(rangeEnd, 'latin1') };
}

export function readTable({ enabled, revision, users, roles }: UserTable__Output): Table {
  const table = { ...emptyTable(), enabled, revision: Math.max(1, Number(revision)) };
  for (const user of users) {
    table.users.set(user.name, {
      passwordHash: user.password_hash,
      noPassword: user.no_password,
      // A stamp of 0 would stand for a certificate.
      stamp: Math.max(1, Number(user.stamp)),
      roles: [...new Set(user.roles)].sort(),
    });
    table.revision = Math.max(table.revision, Number(user.stamp));
  }
  for (const { name, permissions } of roles) table.roles.set(name, permissions.map(readPermission).sort(byKey));
  if (enabled) checkRoot(table);
  return table;
}

export function writeTable({ enabled, revision, users, roles }: Table): Buffer {
  return tableCodec.encode({
    enabled,
    revision,
    users: Array.from(users, ([name, { passwordHash, noPassword, stamp, roles: held }]) => {
      return { name, password_hash: passwordHash, no_password: noPassword, stamp, roles: [...held] };
    }),
    roles: Array.from(roles, ([name, permissions]) => ({ name, permissions: permissions.map(writePermission) })),
  });
}
