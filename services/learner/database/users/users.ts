import { crc32 } from 'node:zlib';
import { etcdError } from '../../../../lib/public/errors.js';
import type { RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { Disk } from '../disk/disk.js';
import { Records } from '../disk/records.js';
import { Rights } from './rights.js';
import { emptyTable, readTable, type Table, tableCodec, type User, writeTable } from './table.js';

/** Merged ranges are kept for so many permissions in all. */
const MAX_MERGED_PERMISSIONS = 500_000;

/** Whom a learner has recognised. Nobody is `undefined`. */
export interface Caller {
  readonly user: string;
  /** The user's stamp that the token names, or `BY_CERTIFICATE`. */
  readonly stamp: number;
}

export const BY_CERTIFICATE = 0;

/** Whether the rights of a user who is not root are enough for a request. */
export type Need = (rights: Rights) => boolean;

export const anyUser: Need = () => true;
export const onlyRoot: Need = () => false;

/** The users and roles of a learner's contents, and the one place that decides what a caller may do. */
export class Users {
  /** Replace it with `adopt`. Whoever holds on to one can tell a change by that. */
  table: Readonly<Table> = emptyTable();
  private readonly merged = new Map<User, Rights>();
  private last: { caller: Caller; rights: Rights | undefined } | undefined;
  private mergedPermissions = 0;
  private encoding: { bytes: Buffer; checksum: number } | undefined;
  private savedTable = this.table;
  private readonly records: Records;

  constructor(disk: Disk) {
    this.records = new Records(disk, 'users');
  }

  get enabled(): boolean {
    return this.table.enabled;
  }

  /** Until then they leave no trace in a file, a copy or a hash, which so stay readable at feature level 1. */
  get everUsed(): boolean {
    const { revision, users, roles } = this.table;
    return revision > 1 || users.size > 0 || roles.size > 0;
  }

  /** Nothing if authentication is off or the caller has what is needed. Root has everything. */
  refusal(caller: Caller | undefined, need: Need): RpcError | undefined {
    if (!this.enabled) return undefined;
    if (caller === undefined) return etcdError('userEmpty');
    if (this.last?.caller !== caller) {
      const user = this.table.users.get(caller.user);
      if (caller.stamp !== BY_CERTIFICATE && caller.stamp !== user?.stamp) return etcdError('invalidToken');
      this.last = { caller, rights: user && this.rightsOf(user) };
    }
    const { rights } = this.last;
    return rights && (rights.isRoot || need(rights)) ? undefined : etcdError('permissionDenied');
  }

  adopt(table: Readonly<Table>): void {
    this.table = table;
    this.encoding = undefined;
    this.forgetMerged();
  }

  /** A `UserTable`. */
  get encoded(): { bytes: Buffer; checksum: number } | undefined {
    if (this.encoding === undefined && this.everUsed) {
      const bytes = writeTable(this.table);
      this.encoding = { bytes, checksum: crc32(bytes) };
    }
    return this.encoding;
  }

  /** Checks the count, because without their record authentication would be off. */
  load(count: number): void {
    for (const [, data] of this.records.load(count)) this.adopt(readTable(tableCodec.decode(data)));
    this.savedTable = this.table;
  }

  /** Gives the number of records, if there are any. */
  save(): number | undefined {
    if (this.table !== this.savedTable) this.records.set('', this.encoded?.bytes ?? null);
    return this.everUsed ? 1 : undefined;
  }

  saved(): void {
    this.savedTable = this.table;
  }

  private rightsOf(user: User): Rights {
    let rights = this.merged.get(user);
    if (rights !== undefined) return rights;
    if (this.mergedPermissions > MAX_MERGED_PERMISSIONS) this.forgetMerged();
    const permissions = user.roles.flatMap((role) => this.table.roles.get(role) ?? []);
    rights = new Rights(user.roles, permissions);
    this.merged.set(user, rights);
    this.mergedPermissions += permissions.length;
    return rights;
  }

  private forgetMerged(): void {
    this.last = undefined;
    this.merged.clear();
    this.mergedPermissions = 0;
  }
}
