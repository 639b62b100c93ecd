import { NOTHING_CHANGED, NotServingError } from '../../../../../lib/public/errors.js';
import { Code, RpcError } from '../../../../../lib/runtime/rpc-error.js';
import type { Replica } from '../../../core/replica.js';
import type { Database } from '../../../database/database.js';
import { BY_CERTIFICATE, type Caller, type Need } from '../../../database/users/users.js';
import type { Call } from '../call.js';
import type { Entry } from './methods.js';
import { Passwords } from './passwords.js';
import { slotOf, Tokens } from './tokens.js';

export const AWAITS_ROOT = 'this learner serves no client until it has turned authentication on (--root-password-file)';

/** No user has this stamp. */
const BAD_TOKEN: Caller = { user: '', stamp: Number.MAX_SAFE_INTEGER };

/** The names are those of the flags. */
export interface DoorSettings {
  /** In milliseconds. */
  tokenTtl: number;
  rootPasswordFile?: string | undefined;
}

/**
 * Finds out who makes each call of the client port, and has `Users.refusal` judge that caller by a state that is recent
 * enough. Commands are judged once more, when they run.
 */
export class Door {
  readonly tokens: Tokens;
  readonly passwords = new Passwords();
  /** Authentication is to be turned on from --root-password-file. */
  awaitsRoot: boolean;
  /** It began blank, and so passes through states from before authentication was turned on. */
  private isReplaying: boolean;
  /** Of calls that last. Each runs when users or roles change, if authentication is then on. */
  private readonly reviews = new Set<() => void>();

  constructor(
    private readonly replica: Replica,
    private readonly database: Database,
    settings: DoorSettings,
  ) {
    this.tokens = new Tokens(database, settings.tokenTtl);
    this.isReplaying = replica.appliedSlot === 0;
    this.awaitsRoot = settings.rootPasswordFile !== undefined;
    database.on('rights', () => {
      if (database.contents.users.enabled) for (const review of this.reviews) review();
    });
  }

  /** Runs before every handler, and sets `call.caller`. Most calls need no wait, and get no promise. */
  admit(entry: Entry, call: Call): Promise<void> | undefined {
    const { need, fresh, asksItself, precedesRoot } = entry;
    const isOff = !this.database.contents.users.enabled;
    if (isOff) this.checkNotOverdue(entry);
    if (need === undefined) return undefined;
    call.caller = this.identify(call);
    call.usage.user = call.caller?.user ?? '';
    const isDoubtful = this.refusal(call, need) !== undefined || (isOff && !precedesRoot && this.mayBeOn(call));
    if (!fresh && !isDoubtful) return undefined;
    // What was granted a moment ago at another learner must not be refused here.
    const caughtUp = fresh || this.replica.hasLeader ? this.replica.barrier(call.timeoutMs) : Promise.resolve();
    return caughtUp.then(
      () => {
        call.caller = this.identify(call);
        if (!asksItself) this.check(call, need);
      },
      (error: RpcError) => {
        throw fresh && !(error instanceof NotServingError)
          ? new RpcError(error.code, error.message + NOTHING_CHANGED)
          : error;
      },
    );
  }

  /** By this learner's state as it is. */
  check(call: Call, need: Need): void {
    const refusal = this.refusal(call, need);
    if (refusal !== undefined) throw refusal;
  }

  refusal({ caller }: Call, need: Need): RpcError | undefined {
    return this.database.contents.users.refusal(caller, need);
  }

  /** Runs `review` after each change to users or roles, until the returned function is called. */
  onChange(call: Call, review: () => void): () => void {
    const identified = (): void => {
      // A certificate is not looked at until there are users.
      call.caller ??= this.identify(call);
      review();
    };
    this.reviews.add(identified);
    return () => this.reviews.delete(identified);
  }

  /** Checks now, and calls `onLost` when the caller no longer has what is needed. Returns what ends that. */
  hold(call: Call, need: Need, onLost: (refusal: RpcError) => void): () => void {
    this.check(call, need);
    return this.onChange(call, () => {
      const refusal = this.refusal(call, need);
      if (refusal !== undefined) onLost(refusal);
    });
  }

  /** Nobody while there are no users, and so below feature level 2. */
  private identify(call: Call): Caller | undefined {
    const { users } = this.database.contents;
    if (!users.everUsed) return undefined;
    if (call.token !== '' && users.enabled) return this.tokens.callerOf(call.token) ?? BAD_TOKEN;
    const user = call.token === '' ? call.commonName() : '';
    return user === '' ? undefined : { user, stamp: BY_CERTIFICATE };
  }

  /** Whether authentication may have been turned on in slots that this learner has yet to apply. */
  private mayBeOn({ token }: Call): boolean {
    this.isReplaying &&= !this.replica.caughtUp;
    return this.isReplaying || (token !== '' && slotOf(token) > this.replica.appliedSlot);
  }

  /** UNAVAILABLE sends the client to a learner that can judge it. */
  private checkNotOverdue({ precedesRoot }: Entry): void {
    if (this.replica.isBehindGuardedPeer) {
      throw new RpcError(Code.UNAVAILABLE, 'authentication is on, and this learner has yet to learn the users');
    }
    if (this.awaitsRoot && !precedesRoot) throw new RpcError(Code.UNAVAILABLE, AWAITS_ROOT);
  }
}
