import { expect } from 'vitest';
import type { Client } from '../../client/index.js';
import { collect } from './client.js';

/** Grants a lease that nobody renews. `ended` resolves once the cluster has deleted its key. */
export async function abandonLease(client: Client, ttlSeconds: number) {
  const lease = await client.lease(ttlSeconds, { keepAlive: false });
  const key = `unrenewed/${lease.id}`;
  const { revision } = await client.put(key, '', { lease });
  const ended = async () =>
    expect(await collect(client.watch(key, { fromRevision: revision + 1 }), 1)).toMatchObject([{ type: 'delete' }]);
  return { ended };
}

/** Waits for the end of a lease that begins now. An older one of that length can only outlast it by being renewed. */
export async function outlastLease(client: Client, ttlSeconds: number): Promise<void> {
  await (await abandonLease(client, ttlSeconds)).ended();
}
