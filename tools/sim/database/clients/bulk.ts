import type { Command } from '../../../../generated/public/synod/v1/Command.js';
import type { Client, Script } from './client.js';
import { grant } from './leases.js';

/** They are long, so that deleting them fills several pages. */
const KEYS = Array.from({ length: 24 }, (_, number) => Buffer.from(`z/${number}`.padEnd(2000, '.')));
const ALL = { key: Buffer.from('z/'), range_end: Buffer.from([0]) };

/** Writes and removes many keys at a time, which takes a learner many slices. */
export function* useManyKeys(client: Client): Script {
  const { random, stage } = client;
  while (stage.isRunning) {
    const lease = random.chance(0.3) ? yield* grant(client, 2) : undefined;
    const puts = KEYS.filter(() => random.chance(0.8)).map((key) => ({ request_put: { key, lease: lease?.id } }));
    yield* client.write({ txn: { success: puts } });
    yield* client.think();
    const result = yield* client.write(lease ? { lease_revoke: { ID: lease.id } } : anyDeletion(client));
    if (result?.error?.message.includes('key not found')) stage.note('large-write-undone');
    yield* client.think();
    const { revision } = stage.referee.model.keys;
    if (random.chance(0.3)) yield* client.write({ compact: { revision } });
  }
}

export function* readManyKeys(client: Client): Script {
  while (client.stage.isRunning) {
    yield* client.think();
    yield* client.read({ range: { ...ALL, limit: client.random.pick([0, 0, 5]) } });
  }
}

function anyDeletion({ random }: Client): Command {
  const deletion = { ...ALL, prev_kv: random.chance(0.3) };
  if (random.chance(0.7)) return { delete_range: deletion };
  // It fails only once it has deleted them all.
  const late = { key: random.pick(KEYS), ignore_value: true };
  return { txn: { success: [{ request_delete_range: deletion }, { request_put: late }] } };
}
