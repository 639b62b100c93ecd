import type { Random } from '../../../tools/history/random.js';
import { type Call, KEYS, RANGE_ENDS } from './random-calls.js';

export const USERS = ['ann', 'bob', 'eve'];
const ROLES = ['r1', 'r2', 'r3'];
const NO_BYTES = Buffer.alloc(0);

export const passwordOf = (name: string) => `secret of ${name}`;

/** Requests of the Auth service, valid and not, on the same few users, roles and ranges. */
export class RandomUsers {
  private readonly granted: object[] = [];

  constructor(private readonly random: Random) {}

  call(): Call {
    const { random } = this;
    const name = random.chance(0.05) ? 'root' : random.pick(USERS);
    const role = random.chance(0.04) ? random.pick(['root', 'missing', '']) : random.pick(ROLES);
    const makers: [times: number, make: () => Call][] = [
      [2, () => ['Auth/UserAdd', { name, password: passwordOf(name), options: { no_password: name === 'eve' } }]],
      [1, () => ['Auth/UserDelete', { name }]],
      [1, () => ['Auth/UserChangePassword', { name, password: passwordOf(name) }]],
      [9, () => ['Auth/UserGrantRole', { user: name, role }]],
      [2, () => ['Auth/UserRevokeRole', { name, role }]],
      [3, () => ['Auth/UserGet', { name }]],
      [4, () => ['Auth/RoleAdd', { name: role }]],
      [1, () => ['Auth/RoleDelete', { role }]],
      [
        16,
        () => ['Auth/RoleGrantPermission', { name: role, perm: random.chance(0.03) ? null : this.permission(role) }],
      ],
      [3, () => ['Auth/RoleRevokePermission', { role, ...random.pick([this.range(), ...this.granted.slice(-4)]) }]],
      [4, () => ['Auth/RoleGet', { role }]],
      [3, () => [`Auth/${random.pick(['UserList', 'RoleList', 'AuthStatus'])}`, {}]],
    ];
    return random.pick(makers.flatMap(([times, make]) => Array(times).fill(make)))();
  }

  private permission(role: string) {
    const range = this.range();
    this.granted.push({ role, ...range });
    return { ...range, permType: this.random.pick(['READ', 'WRITE', 'READWRITE', 'READWRITE']) };
  }

  private range() {
    const { random } = this;
    const key = random.chance(0.15) ? random.pick([Buffer.of(0), Buffer.of(0), NO_BYTES]) : random.pick(KEYS);
    return { key, range_end: random.chance(0.3) ? NO_BYTES : random.pick(RANGE_ENDS) };
  }
}
