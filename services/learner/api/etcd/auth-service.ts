import type { AuthenticateRequest__Output } from '../../../../generated/public/etcdserverpb/AuthenticateRequest.js';
import type { AuthenticateResponse } from '../../../../generated/public/etcdserverpb/AuthenticateResponse.js';
import type { AuthRoleGetResponse } from '../../../../generated/public/etcdserverpb/AuthRoleGetResponse.js';
import type { AuthStatusResponse } from '../../../../generated/public/etcdserverpb/AuthStatusResponse.js';
import type { AuthUserAddRequest__Output } from '../../../../generated/public/etcdserverpb/AuthUserAddRequest.js';
import type { AuthUserChangePasswordRequest__Output } from '../../../../generated/public/etcdserverpb/AuthUserChangePasswordRequest.js';
import type { UserChange } from '../../../../generated/public/synod/v1/UserChange.js';
import { afterAChange, etcdError } from '../../../../lib/public/errors.js';
import { roleIn, userIn } from '../../database/users/changes.js';
import { type Permission, ROOT } from '../../database/users/rights.js';
import { type Table, writePermission } from '../../database/users/table.js';
import type { Need } from '../../database/users/users.js';
import { decodeHash } from '../port/access/passwords.js';
import { newTokenKey } from '../port/access/tokens.js';
import { renewEpoch } from '../port/backups.js';
import type { Call } from '../port/call.js';
import type { ClientContext } from '../port/context.js';
import { unaryMethods } from './unary.js';

/** How etcd shows the role root. */
const EVERYTHING: Permission = { space: 'KEYS', type: 'READWRITE', key: '', rangeEnd: '\0' };
const LOGIN_BARRIER_MS = 2000;

/** etcd's Auth service. */
export function serveAuth(context: ClientContext): void {
  serveLogins(context);
  serveChanges(context);
  serveListings(context);
}

function serveLogins(context: ClientContext): void {
  const { door, replica, database } = context;
  const serve = unaryMethods(context, 'Auth');
  // Without a quorum this learner's state has to do, or nobody could get in to recover the cluster. A token for a
  // password that has since been changed is of no use at any learner that knows of the change.
  const catchUp = async ({ timeoutMs }: Call): Promise<void> => {
    if (replica.hasLeader) await replica.barrier(Math.min(timeoutMs / 2, LOGIN_BARRIER_MS)).catch(() => undefined);
  };

  serve<object, AuthStatusResponse>('AuthStatus', 'authenticate', async (_request, call) => {
    await catchUp(call);
    const { enabled, revision } = database.contents.users.table;
    return { enabled, authRevision: revision };
  });
  serve<AuthenticateRequest__Output, AuthenticateResponse>('Authenticate', 'authenticate', async (request, call) => {
    await catchUp(call);
    const { name, password } = request;
    for (let fitting: string | undefined; ; ) {
      const { enabled, users } = database.contents.users.table;
      if (!enabled) throw etcdError('authNotEnabled');
      const user = users.get(name);
      // The password may have changed during the comparison.
      if (user && user.passwordHash === fitting) return { token: door.tokens.issue(name, user, replica.appliedSlot) };
      fitting = user?.passwordHash ?? '';
      if (await door.passwords.fits(name, password, fitting, call)) continue;
      throw etcdError(user?.noPassword ? 'noPasswordUser' : 'authFailed');
    }
  });
}

function serveChanges(context: ClientContext): void {
  const { door, commands, replica } = context;
  const serve = unaryMethods(context, 'Auth');
  const change = <Request>(
    name: string,
    toChange: (request: Request, call: Call) => Promise<UserChange> | UserChange,
  ): void =>
    serve<Request, object>(name, 'change_users', async (request, call) => {
      const change_users = await toChange(request, call);
      await commands.propose({ change_users }, call.timeoutMs, call.caller);
      // A learner that has not applied this can still reach registers, but only in the epoch that this ends.
      if (change_users.enable) await renewEpoch(replica).catch((error: unknown) => Promise.reject(afterAChange(error)));
      return {};
    });

  change('AuthEnable', () => ({ enable: newTokenKey() }));
  change('AuthDisable', () => ({ disable: true }));
  change<AuthUserAddRequest__Output>('UserAdd', async ({ name: user, password, hashedPassword, options }, call) => {
    if (options?.no_password) return { add_user: { user, no_password: true } };
    const isHashed = password === '' && hashedPassword !== '';
    return {
      add_user: { user, hash: isHashed ? decodeHash(hashedPassword) : await door.passwords.hash(password, call) },
    };
  });
  change<AuthUserChangePasswordRequest__Output>('UserChangePassword', async (request, call) => {
    const { name: user, password, hashedPassword } = request;
    const hash = password === '' ? decodeHash(hashedPassword) : await door.passwords.hash(password, call);
    return { set_password: { user, hash } };
  });
  change<{ name: string }>('UserDelete', ({ name }) => ({ delete_user: name }));
  change<object>('UserGrantRole', (grant_role) => ({ grant_role }));
  change<object>('UserRevokeRole', (revoke_role) => ({ revoke_role }));
  change<{ name: string }>('RoleAdd', ({ name }) => ({ add_role: name }));
  change<{ role: string }>('RoleDelete', ({ role }) => ({ delete_role: role }));
  change<object>('RoleGrantPermission', (grant) => ({ grant }));
  change<object>('RoleRevokePermission', (revoke) => ({ revoke }));
}

function serveListings(context: ClientContext): void {
  const { door, replica, database } = context;
  const serve = unaryMethods(context, 'Auth');
  /** For root, and for a user whom it concerns. */
  const current = async (call: Call, concerns: Need): Promise<Readonly<Table>> => {
    await replica.barrier(call.timeoutMs);
    door.check(call, concerns);
    return database.contents.users.table;
  };

  // The door has waited for a barrier.
  serve('UserList', 'list_users', () => ({ users: [...database.contents.users.table.users.keys()].sort() }));
  serve('RoleList', 'list_users', () => ({ roles: [...database.contents.users.table.roles.keys()].sort() }));
  serve<{ name: string }, object>('UserGet', 'list_users', async ({ name }, call) => ({
    roles: userIn(await current(call, () => call.caller?.user === name), name).roles,
  }));
  serve<{ role: string }, AuthRoleGetResponse>('RoleGet', 'list_users', async ({ role }, call) => {
    const held = roleIn(await current(call, ({ roles }) => roles.includes(role)), role);
    const shown = (role === ROOT ? [EVERYTHING] : held).map(writePermission);
    return {
      perm: shown.filter(({ space }) => space === 'KEYS'),
      named_perm: shown.filter(({ space }) => space !== 'KEYS'),
    };
  });
}
