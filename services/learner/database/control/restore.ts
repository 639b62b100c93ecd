import { createHash } from 'node:crypto';
import type { Command } from '../../../../generated/public/synod/v1/Command.js';
import type { RestoreStep } from '../../../../generated/public/synod/v1/RestoreStep.js';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';
import { holdsGaps, holdsUsers } from '../copies/parts.js';
import type { View } from '../view.js';
import { BREAK_LEVEL, breakAt } from './break.js';
import { notEmptyError } from './control.js';

/** What a restore waits for: a linearizable read's barrier, a new epoch, or a command through the log. */
export type RestoreAction = 'barrier' | 'renew' | Command;
/** Do each action before asking for the next, and throw its failure in. It needs no event loop, so the simulator runs it. */
export type RestoreActions = Generator<RestoreAction, void, void>;

export interface RestoreOptions {
  /** Random and secret: it may become the key for tokens. */
  id: string;
  keepRevision: boolean;
  /** Of the file. */
  version?: number;
  wallClockMs(): number;
}

/** One attempt at a restore. Everything goes through the log, so all learners end up alike. */
export class Restore {
  /** The cluster holds a finished restore, so the parts are only compared with that. */
  isRepeat = false;
  private parts = 0;
  private index = 0;
  private readonly digest = createHash('sha256');

  constructor(
    private readonly view: Pick<View, 'contents' | 'control' | 'restoring' | 'host'>,
    private readonly options: RestoreOptions,
  ) {}

  /** For people: what the restore could not do; otherwise empty. */
  get warning(): string {
    const { tokenKey } = this.view.control;
    if (!this.isRepeat && tokenKey !== undefined && tokenKey !== this.options.id) {
      return 'authentication is on in this cluster and was off in the backup, so the cluster keeps its own users and roles';
    }
    if (this.view.control.restored !== undefined || this.options.keepRevision) return '';
    return `the cluster is below feature level ${BREAK_LEVEL}, so the revision could not jump and will be given out again: restart every program that used the old cluster`;
  }

  *add(part: Buffer): RestoreActions {
    if (this.parts++ === 0) yield* this.begin(part);
    if (!this.canBreak && holdsUsers(part)) throw levelError();
    this.digest.update(part);
    if (!this.isRepeat) yield this.step({ part });
  }

  /** Call it only once the file is known to be whole. */
  *finish(): RestoreActions {
    if (this.parts === 0) throw new RpcError(Code.INVALID_ARGUMENT, 'the backup file holds nothing');
    const digest = this.digest.digest();
    const { keepRevision, wallClockMs } = this.options;
    if (this.isRepeat) this.checkRepeat(digest.toString('hex'));
    else if (!this.canBreak) yield this.step({ finish: true });
    else yield this.step({ finish: true, digest, break_history: keepRevision ? null : breakAt(wallClockMs()) });
  }

  /** For when the caller has been sent the outcome. From then on, the same restore is no longer a retry. */
  *report(): RestoreActions {
    if (this.view.control.restored?.reported === false) yield this.step({ reported: true });
  }

  private get canBreak(): boolean {
    return (this.view.control.level ?? 1) >= BREAK_LEVEL;
  }

  private *begin(firstPart: Buffer): RestoreActions {
    const { view } = this;
    const isUsed = (): boolean => !view.restoring && (view.contents.everUsed || view.contents.registers.size > 0);
    yield 'barrier';
    // The registers that only the acceptors hold come into the state with a new epoch.
    if (!view.restoring && !isUsed()) yield 'renew';
    if (isUsed()) {
      if (view.control.restored === undefined) throw notEmptyError();
      this.isRepeat = true;
      return;
    }
    if (!this.canBreak && (this.options.version === 2 || holdsGaps(firstPart))) throw levelError();
    try {
      yield this.step({ begin: true });
    } catch (error) {
      // The last step of an attempt that was killed may have come in between.
      this.isRepeat = !view.restoring && view.control.restored !== undefined;
      if (this.isRepeat) return;
      throw error;
    }
    view.host.log.info('a restore has begun');
    // A learner that has not applied `begin` can still write a register, but only in the epoch that this ends.
    yield 'renew';
  }

  private checkRepeat(digest: string): void {
    const { control, contents } = this.view;
    if (control.restored?.digest !== digest) throw notEmptyError();
    if (!control.restored.reported || control.restored.totals === contents.totals) return;
    throw new RpcError(
      Code.FAILED_PRECONDITION,
      'the cluster is not empty: this backup has been restored here in full, and the data has changed since. To go back to it, restore into a new cluster',
    );
  }

  private step(step: RestoreStep): Command {
    return { restore: { id: this.options.id, index: this.index++, ...step } };
  }
}

function levelError(): RpcError {
  const message = `this backup needs feature level ${BREAK_LEVEL}: synod status says why the cluster has not risen to it`;
  return new RpcError(Code.FAILED_PRECONDITION, message);
}
