import type { Permission, Permission__Output } from '../../generated/public/authpb/Permission.js';
import type { UserTable__Output } from '../../generated/public/synod/v1/UserTable.js';
import { MAX_USER_BYTES, nameProblem } from '../../lib/public/limits.js';
import { publicCodec } from '../../lib/public/protos.js';
import { WireReader } from '../../lib/public/wire-reader.js';
import { WireWriter } from '../../lib/public/wire-writer.js';
import { byKey, ROOT } from '../../services/learner/database/users/rights.js';
import { emptyTable, readPermission, sizeOf, type Table } from '../../services/learner/database/users/table.js';
import type { Entry } from './bolt-format.js';
import { decoding } from './records.js';
import { SnapshotError } from './snapshot-error.js';

// What etcd keeps in the buckets `auth`, `authUsers` and `authRoles`. Its passwords are bcrypt's text, as Synod's are.

const permissionCodec = publicCodec<Permission, Permission__Output>('authpb.Permission');

/** The table, and what had to be left out of it. */
export function readUsers(bucket: (name: string) => Iterable<Entry>): { table: Table; warnings: string[] } {
  const table = emptyTable();
  for (const { key, value } of bucket('auth')) {
    if (`${key}` === 'authEnabled') table.enabled = value.some((byte) => byte !== 0);
    if (`${key}` === 'authRevision' && value.length === 8) table.revision = value.readUInt32BE(4) || 1;
  }
  let bytes = 0;
  const recordsOf = function* (name: string, what: string): Generator<[string, (field: number) => Buffer[]]> {
    for (const { key, value } of bucket(name)) {
      bytes += value.length;
      if (bytes > MAX_USER_BYTES) throw tooMany();
      const problem = nameProblem(`${key}`);
      if (problem !== undefined) {
        throw new SnapshotError(`has a ${what} whose name ${problem}: delete it in etcd, and save a new snapshot`);
      }
      yield [`${key}`, (field) => fieldsOf(value, field)];
    }
  };
  let useless = 0;
  decoding(
    () => 'a user or a role',
    () => {
      for (const [name, field] of recordsOf('authUsers', 'user')) {
        const roles = [...new Set(field(3).map(String))].sort();
        const noPassword = field(4).some((options) => options.at(-1) === 1);
        const passwordHash = noPassword ? '' : (field(2)[0]?.toString('latin1') ?? '');
        table.users.set(name, { passwordHash, noPassword, stamp: table.revision, roles });
      }
      for (const [name, field] of recordsOf('authRoles', 'role')) {
        const permissions = field(2).flatMap(usable);
        useless += field(2).length - permissions.length;
        table.roles.set(name, permissions.sort(byKey));
      }
    },
  );
  if (sizeOf(table) > MAX_USER_BYTES) throw tooMany();
  if (table.enabled && !table.users.get(ROOT)?.roles.includes(ROOT)) {
    throw new SnapshotError('has authentication switched on, and no user root who holds the role root');
  }
  return { table, warnings: useless > 0 ? [`Permissions on an empty range are left out: ${useless}.`] : [] };
}

/** The three buckets. Permissions on logs and registers are left out, since etcd would take them for keys. */
export function userBuckets({ enabled, revision, users, roles }: UserTable__Output): Record<string, Entry[]> {
  const entry = (name: string, write: (out: WireWriter) => void): Entry => {
    const [key, out] = [Buffer.from(name), new WireWriter()];
    write(out.bytes(1, key));
    return { key, value: out.view() };
  };
  const revisionBytes = Buffer.alloc(8);
  revisionBytes.writeBigUInt64BE(BigInt(revision));
  return {
    auth: [
      { key: Buffer.from('authEnabled'), value: Buffer.of(Number(enabled)) },
      { key: Buffer.from('authRevision'), value: revisionBytes },
    ],
    authUsers: users.map((user) =>
      entry(user.name, (out) => {
        out.latin1(2, user.password_hash);
        for (const role of user.roles) out.bytes(3, Buffer.from(role));
        out.bytes(4, new WireWriter().bool(1, user.no_password).view());
      }),
    ),
    authRoles: roles.map(({ name, permissions }) =>
      entry(name, (out) => {
        for (const { space, ...permission } of permissions) {
          if (space === 'KEYS') out.bytes(2, permissionCodec.encode(permission));
        }
      }),
    ),
  };
}

function fieldsOf(message: Buffer, field: number): Buffer[] {
  const found: Buffer[] = [];
  for (const reader = new WireReader(message); reader.next(); ) {
    if (reader.field === field) found.push(reader.bytes());
    else reader.skip();
  }
  return found;
}

/** Older releases of etcd store ranges that hold no key. They also store an empty key, for the lowest there is. */
function usable(encoded: Buffer): ReturnType<typeof readPermission>[] {
  try {
    const permission = permissionCodec.decode(encoded);
    const fromStart = permission.key.length === 0 && permission.range_end.length > 0;
    return [readPermission({ ...permission, space: 'KEYS', key: fromStart ? Buffer.of(0) : permission.key })];
  } catch {
    return [];
  }
}

function tooMany(): SnapshotError {
  return new SnapshotError(
    `has more users, roles and permissions than the ${MAX_USER_BYTES} bytes that Synod takes: delete some in etcd, and save a new snapshot`,
  );
}
