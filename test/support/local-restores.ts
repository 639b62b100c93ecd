import type { Command } from '../../generated/public/synod/v1/Command.js';
import { commandCodec } from '../../lib/public/commands.js';
import type { LearnerSettings } from '../../services/learner/settings.js';
import { startLocalLearner } from './local-learner.js';

let clusters = 0;

/** A learner in the test's own process that plays a new cluster, with an id of its own. */
export async function startNewCluster(settings: Partial<LearnerSettings> = {}, level = 2) {
  const learner = await startLocalLearner(settings);
  learner.state.enterLevel(level);
  // With the top bit set, which a signed number would get wrong.
  learner.replica.clusterId = `f${String(++clusters).padStart(15, '0')}`;
  return {
    ...learner,
    keys: () => learner.state.contents.keys,
    apply: (...commands: Command[]) => learner.replica.applySlot(commands.map(commandCodec.encode)),
    async backup(): Promise<Buffer> {
      const pieces = await learner.open('synod.v1.ClusterService/Backup', [{}]).toArray();
      return Buffer.concat(pieces.map(({ data }) => data));
    },
    restore: (data: Buffer, options = {}) =>
      learner.open('synod.v1.ClusterService/Restore', [{ data, ...options }]).next(),
  };
}
