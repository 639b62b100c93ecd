import type { Permission__Output } from '../generated/public/authpb/Permission.js';
import type { AuthRoleGetResponse__Output } from '../generated/public/etcdserverpb/AuthRoleGetResponse.js';
import type { AuthStatusResponse__Output } from '../generated/public/etcdserverpb/AuthStatusResponse.js';
import { type Keys, keyRange } from './bytes.js';
import { SynodError } from './errors.js';
import { checkOptions } from './known-options.js';
import { checkName } from './log.js';
import { CALL_OPTIONS, type CallOptions } from './options.js';
import type { Learners } from './transport/learners.js';
import { callUnary, methodOf } from './transport/unary.js';

export type Access = 'read' | 'write' | 'readwrite';

/** Keys, logs or registers: one, those with a prefix, or a range. */
export type Target = { keys: Keys } | { logs: Keys } | { registers: Keys };

/** One permission of a role. */
export interface Grant {
  access: Access;
  on: 'keys' | 'logs' | 'registers';
  /** As `Target` takes it. */
  which: Buffer | { prefix: Buffer } | { from: Buffer; to?: Buffer };
}

const TYPES = { read: 'READ', write: 'WRITE', readwrite: 'READWRITE' } as const;
const SPACES = { keys: 'KEYS', logs: 'LOGS', registers: 'REGISTERS' } as const;

/** The calls of etcd's Auth service. While authentication is on, all but a few reads need the role root. */
class Management {
  constructor(private readonly learners: Learners) {}

  protected read<Response>(name: string, request: object, options?: CallOptions): Promise<Response> {
    checkOptions('a call on users or roles', options, CALL_OPTIONS);
    const method = methodOf<object, Response>('etcdserverpb.Auth', name);
    return callUnary(this.learners, method, request, { ...options, effect: 'read' });
  }

  protected async change(name: string, request: object, options?: CallOptions): Promise<void> {
    checkOptions('a call on users or roles', options, CALL_OPTIONS);
    await callUnary(this.learners, methodOf('etcdserverpb.Auth', name), request, {
      ...options,
      effect: 'single-write',
    });
  }
}

export class Auth extends Management {
  /** It needs a user `root` who holds the role `root`. */
  enable(options?: CallOptions): Promise<void> {
    return this.change('AuthEnable', {}, options);
  }

  disable(options?: CallOptions): Promise<void> {
    return this.change('AuthDisable', {}, options);
  }

  /** `revision` rises with each change to a user or a role. */
  async status(options?: CallOptions): Promise<{ enabled: boolean; revision: number }> {
    const { enabled, authRevision } = await this.read<AuthStatusResponse__Output>('AuthStatus', {}, options);
    return { enabled, revision: Number(authRevision) };
  }
}

export class Users extends Management {
  /** With `null` for a password, the user can come in only by certificate. */
  async add(name: string, password: string | null, options?: CallOptions): Promise<void> {
    checkName('user', name);
    const secret = password === null ? { options: { no_password: true } } : { password: checked(password) };
    await this.change('UserAdd', { name, ...secret }, options);
  }

  delete(name: string, options?: CallOptions): Promise<void> {
    return this.change('UserDelete', { name }, options);
  }

  /** It ends the user's tokens. */
  async setPassword(name: string, password: string, options?: CallOptions): Promise<void> {
    await this.change('UserChangePassword', { name, password: checked(password) }, options);
  }

  grant(user: string, role: string, options?: CallOptions): Promise<void> {
    return this.change('UserGrantRole', { user, role }, options);
  }

  revoke(name: string, role: string, options?: CallOptions): Promise<void> {
    return this.change('UserRevokeRole', { name, role }, options);
  }

  async roles(name: string, options?: CallOptions): Promise<string[]> {
    return (await this.read<{ roles: string[] }>('UserGet', { name }, options)).roles;
  }

  async list(options?: CallOptions): Promise<string[]> {
    return (await this.read<{ users: string[] }>('UserList', {}, options)).users;
  }
}

export class Roles extends Management {
  add(name: string, options?: CallOptions): Promise<void> {
    return this.change('RoleAdd', { name }, options);
  }

  /** Its users lose it. */
  delete(role: string, options?: CallOptions): Promise<void> {
    return this.change('RoleDelete', { role }, options);
  }

  /** It replaces an earlier grant on the same target. */
  async grant(name: string, access: Access, target: Target, options?: CallOptions): Promise<void> {
    if (!Object.hasOwn(TYPES, access)) throw new SynodError('invalid', 'the access must be read, write or readwrite');
    await this.change('RoleGrantPermission', { name, perm: { permType: TYPES[access], ...rangeOf(target) } }, options);
  }

  /** The target must be the very one that was granted. */
  async revoke(role: string, target: Target, options?: CallOptions): Promise<void> {
    await this.change('RoleRevokePermission', { role, ...rangeOf(target) }, options);
  }

  async grants(role: string, options?: CallOptions): Promise<Grant[]> {
    const { perm, named_perm } = await this.read<AuthRoleGetResponse__Output>('RoleGet', { role }, options);
    return [...perm, ...named_perm].map(grantOf);
  }

  async list(options?: CallOptions): Promise<string[]> {
    return (await this.read<{ roles: string[] }>('RoleList', {}, options)).roles;
  }
}

/** A password that was left out must not become an empty one. */
function checked(password: string): string {
  if (typeof password === 'string' && password !== '') return password;
  throw new SynodError('invalid', 'a password must be a string that is not empty');
}

function rangeOf(target: Target): object {
  const [first, ...others] = Object.entries<Keys>(target ?? {});
  if (first === undefined || others.length > 0 || !Object.hasOwn(SPACES, first[0])) {
    throw new SynodError('invalid', 'a permission is on exactly one of keys, logs and registers');
  }
  return { space: SPACES[first[0] as Grant['on']], ...keyRange(first[1]) };
}

function grantOf({ permType, space, key, range_end }: Permission__Output): Grant {
  const kind = { access: permType.toLowerCase() as Access, on: space.toLowerCase() as Grant['on'] };
  if (range_end.length === 0) return { ...kind, which: key };
  const prefix = [Buffer.alloc(0), key].find((each) => {
    const range = keyRange({ prefix: each });
    return range.key.equals(key) && range.range_end?.equals(range_end);
  });
  if (prefix !== undefined) return { ...kind, which: { prefix } };
  return { ...kind, which: range_end.equals(Buffer.of(0)) ? { from: key } : { from: key, to: range_end } };
}
