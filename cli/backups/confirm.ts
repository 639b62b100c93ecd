import { Learners } from '../../client/transport/learners.js';
import { reasonOf } from '../../client/transport/status.js';
import { callUnary, methodOf } from '../../client/transport/unary.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { type ClientFlags, clientOptionsOf } from '../connect.js';
import { note, printable } from '../output.js';

const CONFIRM = methodOf<object, object>('synod.v1.ClusterService', 'ConfirmBackup');
const CONFIRM_TIMEOUT_MS = 10_000;
/** From a cluster at level 1, and from release 1.0.0. Neither has the metric. */
const NOT_KEPT = ['needs feature level', reasonOf('does not implement')];

/** Resets `synod_backup_age_seconds`. The backup is good whether or not this succeeds, so it never fails. */
export async function confirmBackup(flags: ClientFlags): Promise<void> {
  const learners = new Learners(clientOptionsOf(flags));
  const timeoutMs = Math.min(flags.timeout, CONFIRM_TIMEOUT_MS);
  try {
    await callUnary(learners, CONFIRM, {}, { effect: 'repeatable-write', timeoutMs });
  } catch (error) {
    const reason = messageOf(error);
    if (NOT_KEPT.some((words) => reason.includes(words))) return;
    note(printable(`The backup is good, but the cluster could not be told so: ${reason}`));
  } finally {
    learners.close();
  }
}
