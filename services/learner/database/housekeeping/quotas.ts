import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_TIMEOUT_MS } from '../../../../lib/public/limits.js';
import { messageOf } from '../../../../lib/runtime/rpc-error.js';
import type { ClientContext } from '../../api/port/context.js';

const RETRY_MS = 100;

/**
 * A quota decides whether a command applies, so it has to be the same on every learner and can change only through
 * the log. Each learner proposes its own once, after it starts: the one that started last decides.
 */
export async function proposeQuotas({
  replica,
  state,
  settings,
  commands,
  log,
  closing,
}: ClientContext): Promise<void> {
  const { keyQuota, logQuota } = settings;
  const inForce = (): boolean => state.control.keyQuotaBytes === keyQuota && state.control.logQuotaBytes === logQuota;
  while (!closing.aborted) {
    try {
      if (replica.caughtUp) {
        if (inForce()) return;
        await commands.propose({ set_quotas: { key_bytes: keyQuota, log_bytes: logQuota } }, DEFAULT_TIMEOUT_MS);
        log.info({ keyQuota, logQuota }, "set the cluster's quotas");
        return;
      }
    } catch (error) {
      log.debug({ reason: messageOf(error) }, 'the quotas are not set yet');
    }
    await sleep(RETRY_MS, undefined, { ref: false });
  }
}
