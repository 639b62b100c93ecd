import type { RestoreStep__Output } from '../../../../generated/public/synod/v1/RestoreStep.js';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { Applying } from '../commands/command.js';
import type { Contents } from '../contents.js';
import { addPart } from '../copies/parts.js';
import { BREAK_LEVEL, revisionAfterBreak } from './break.js';
import { notEmptyError } from './control.js';

// What the steps of a restore do to the state. restore.ts issues them.

export function applyRestoreStep(request: RestoreStep__Output, applying: Applying): void {
  const { id, step, part } = request;
  const { control, contents, level } = applying;
  const { restore } = control;
  // Until the first part, any register in the contents is one that a client wrote as the restore began.
  const guardsRegisters = level >= BREAK_LEVEL && restore?.next === 1;
  if (step === 'begin') {
    if (restore === undefined && contents.everUsed) throw notEmptyError();
    if (restore !== undefined && !guardsRegisters) applying.emptyContents();
    control.restore = { id, next: 1 };
    return;
  }
  if (step === 'reported' && level >= BREAK_LEVEL) {
    if (control.restored !== undefined) control.restored.reported = true;
    return;
  }
  const index = Number(request.index);
  if (restore?.id !== id || restore.next !== index) {
    throw new RpcError(Code.ABORTED, 'another restore took over, or a step of this one was lost');
  }
  if (guardsRegisters && contents.registers.size > 0) {
    control.restore = undefined;
    throw notEmptyError();
  }
  // No further step fits if this one fails halfway.
  restore.next = -1;
  if (part !== undefined) restorePart(part, id, applying);
  if (step === 'finish' && level >= BREAK_LEVEL) {
    if (request.break_history) breakHistory(contents, Number(request.break_history.unix_ms));
    control.restored = { digest: request.digest.toString('hex'), totals: contents.totals, reported: false };
  }
  restore.next = index + 1;
  if (step === 'finish') control.restore = undefined;
}

/** A backup's users replace the cluster's, unless that would turn authentication off. */
function restorePart(part: Buffer, restoreId: string, { contents, control, slot, level }: Applying): void {
  const { table } = contents.users;
  addPart(contents, part, slot, ({ enabled }) => level >= BREAK_LEVEL && (enabled || !table.enabled));
  // A backup holds no key for tokens, or whoever can read one could make them. The id is random and stays secret.
  if (contents.users.table !== table && contents.users.enabled) control.tokenKey = restoreId;
}

export function breakHistory({ keys }: Contents, unixMs: number): void {
  keys.jumpTo(revisionAfterBreak(keys.revision, unixMs));
}
