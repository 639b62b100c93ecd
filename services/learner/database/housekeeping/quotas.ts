import { DEFAULT_TIMEOUT_MS } from '../../../../lib/public/limits.js';
import { messageOf } from '../../../../lib/runtime/rpc-error.js';
import { type Alarm, limitsOf } from '../control/control.js';
import type { View } from '../view.js';
import { type Chore, type CommandLog, runChore } from './proposals.js';

const RETRY_MS = 100;

/**
 * Quotas and limits decide whether a command applies, so they have to be the same on every learner and can change only
 * through the log. Each learner proposes its own once, after it starts: the one that started last decides.
 */
export function proposeQuotas(view: View, log: CommandLog): void {
  const propose = (chore: (view: View) => Chore): void => {
    const retry = (): void => view.host.after(RETRY_MS, () => propose(chore));
    if (!log.caughtUp) {
      retry();
      return;
    }
    runChore(view, log, { chore: chore(view), timeoutMs: DEFAULT_TIMEOUT_MS }, (error) => {
      if (error === undefined) return;
      view.host.log.debug({ reason: messageOf(error) }, 'the quotas or limits are not set yet');
      retry();
    });
  };
  propose(setQuotas);
  propose(setLimits);
}

function* setLimits({ control, settings: { requestLimit, maxTxnOps }, host }: View): Chore {
  const { requestBytes, txnOperations } = limitsOf(control);
  if (requestBytes === requestLimit && txnOperations === maxTxnOps) return;
  yield [{ set_limits: { request_bytes: requestLimit, txn_operations: maxTxnOps } }];
  host.log.info({ requestLimit, maxTxnOps }, "set the cluster's limits on a request");
}

function* setQuotas({ control, settings: { keyQuota, logQuota }, host }: View): Chore {
  if (control.keyQuotaBytes === keyQuota && control.logQuotaBytes === logQuota) return;
  yield [{ set_quotas: { key_bytes: keyQuota, log_bytes: logQuota } }];
  host.log.info({ keyQuota, logQuota }, "set the cluster's quotas");
}

export function quotaAlarms({ contents, control: { keyQuotaBytes, logQuotaBytes } }: View): Alarm[] {
  const reasons: string[] = [];
  if (contents.keyBytes >= keyQuotaBytes) {
    reasons.push(`keys have used up their ${keyQuotaBytes} bytes: delete some and compact, or raise --key-quota`);
  }
  if (contents.logBytes >= logQuotaBytes) {
    reasons.push(`logs and registers have used up their ${logQuotaBytes} bytes: trim logs, or raise --log-quota`);
  }
  return reasons.map((reason) => ({ kind: 'no_space', learner: '', reason }));
}
