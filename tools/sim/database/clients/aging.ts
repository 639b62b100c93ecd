import { AGE_LEVEL } from '../../../../services/learner/database/logs/ages.js';
import { AGING } from '../model/ages.js';
import type { Client, Script } from './client.js';

export const MAX_AGE_SECONDS = 3;

/** Appends to a log that has a limit on age, and now and then changes or ends the limit. */
export function* useAgingLog(client: Client): Script {
  const { random, stage } = client;
  const { world } = stage;
  while (stage.isRunning) {
    yield* client.think();
    const hasLevel = world.learners.some(({ core }) => (core?.appliedLevel ?? 0) >= AGE_LEVEL);
    const isLimited = stage.referee.model.logs.get(AGING).maxAgeSeconds > 0;
    if (hasLevel && (!isLimited || random.chance(0.05))) {
      const retention = { max_age_seconds: random.pick([0, 1, 2, 2, MAX_AGE_SECONDS]) };
      yield* client.write({ set_retention: { log: AGING, retention } });
    } else {
      yield* client.write({ append: { log: AGING, values: [client.value()] } });
    }
  }
}
