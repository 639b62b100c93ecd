import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import type { User } from '../../../database/users/table.js';
import type { Caller } from '../../../database/users/users.js';
import type { View } from '../../../database/view.js';

const MAX_REMEMBERED = 16_384;
/** The user's name, when and at which slot it was issued, and the signature. */
const FORMAT = /^(?:Bearer )?(([\w-]+)\.(\d{1,15})\.(\d{1,15}))\.([\w-]{43})$/;

interface Verified {
  caller: Caller;
  key: string;
  passwordHash: string;
  /** When it was issued or last used, on the wall clock. */
  activeAtMs: number;
}

export function newTokenKey(): string {
  return randomBytes(32).toString('base64url');
}

/** The slot that a learner must have applied to know this token. 0 if it is none of ours. */
export function slotOf(token: string): number {
  return Number(FORMAT.exec(token)?.[4] ?? 0);
}

/**
 * Tokens are signed, and stored nowhere. The key is in the replicated state, so every learner can check them, and the
 * signature covers the user's password, so they end with it.
 */
export class Tokens {
  /** Saves checking a signature for each call, and keeps a token good at this learner for as long as it is in use. */
  private readonly verified = new Map<string, Verified>();

  constructor(
    private readonly view: Pick<View, 'contents' | 'control'>,
    private readonly ttlMs: number,
  ) {}

  /** Call it only while authentication is on. */
  issue(name: string, user: User, slot: number): string {
    const claims = `${Buffer.from(name).toString('base64url')}.${Date.now()}.${slot}`;
    return `${claims}.${sign(this.view.control.tokenKey as string, claims, user)}`;
  }

  callerOf(token: string): Caller | undefined {
    const found = this.verified.get(token) ?? this.verify(token);
    if (found === undefined) return undefined;
    const { contents, control } = this.view;
    const nowMs = Date.now();
    const user = contents.users.table.users.get(found.caller.user);
    if (found.key !== control.tokenKey || found.passwordHash !== user?.passwordHash) return undefined;
    if (nowMs - found.activeAtMs > this.ttlMs) return undefined;
    found.activeAtMs = Math.max(found.activeAtMs, nowMs);
    return found.caller;
  }

  private verify(token: string): Verified | undefined {
    const [, claims, encodedName = '', issuedAtMs, , signature = ''] = FORMAT.exec(token) ?? [];
    const name = Buffer.from(encodedName, 'base64url').toString();
    const user = this.view.contents.users.table.users.get(name);
    const key = this.view.control.tokenKey;
    if (claims === undefined || user === undefined || key === undefined) return undefined;
    if (!timingSafeEqual(Buffer.from(signature), Buffer.from(sign(key, claims, user)))) return undefined;
    const { stamp, passwordHash } = user;
    const found = { caller: { user: name, stamp }, key, passwordHash, activeAtMs: Number(issuedAtMs) };
    if (this.verified.size >= MAX_REMEMBERED) this.forgetIdle();
    this.verified.set(token, found);
    return found;
  }

  /** The half that has been idle longest. */
  private forgetIdle(): void {
    const byUse = [...this.verified].sort(([, a], [, b]) => a.activeAtMs - b.activeAtMs);
    for (const [token] of byUse.slice(0, MAX_REMEMBERED / 2)) this.verified.delete(token);
  }
}

function sign(key: string, claims: string, { stamp, passwordHash }: User): string {
  return createHmac('sha256', key).update(`${claims}.${stamp}.${passwordHash}`).digest('base64url');
}
