import type { Logger } from '../../lib/runtime/log.js';
import { secureRandom } from '../../lib/runtime/random.js';
import { onBeatMs } from '../../lib/runtime/timers.js';
import type { Replica } from './core/replica.js';
import type { DatabaseHost } from './database/host.js';
import type { CommandLog } from './database/housekeeping/proposals.js';

/** The real clock, timers and randomness. The timers do not keep the process alive. */
export function realHost(log: Logger): DatabaseHost {
  return {
    now: () => performance.now(),
    random: secureRandom,
    after: (ms, action) => void (ms === 0 ? setImmediate(action) : setTimeout(action, ms).unref()),
    within: (ms, action) => void setTimeout(action, onBeatMs(ms)).unref(),
    log,
  };
}

export function commandLogOf(replica: Replica): CommandLog {
  return {
    get hasLeader() {
      return replica.hasLeader;
    },
    get caughtUp() {
      return replica.caughtUp;
    },
    propose: (command, timeoutMs, done) => void replica.execute(command, timeoutMs).then(done, done),
  };
}
