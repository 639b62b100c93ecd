import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import type { Client } from '../../client/index.js';
import { collect } from './client.js';
import { eventually, startWriter } from './writer.js';

const LEASE_PAUSE_MS = 50;

/**
 * Uses keys, logs, registers, leases, a lock, a watch and a tail through one client, and looks out for alarms. Any
 * error or alarm, and anything lost or repeated, fails `check`.
 */
export async function startMixedLoad(client: Client) {
  const ending = new AbortController();
  const { signal } = ending;
  let running = true;
  const lock = await client.lock('held', { ttlSeconds: 20 });
  const watch = client.watch({ prefix: 'written/' }, { signal });
  await watch.started;
  const [watched, tailed, leases] = [[], [], []] as [string[], number[], bigint[]];

  const follow = async <Item>(items: AsyncIterable<Item>, take: (item: Item) => void) => {
    try {
      for await (const item of items) take(item);
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  };
  // Each learner works out a lease's id for itself, so learners of two releases that disagree show it here.
  const useLeases = async () => {
    while (running) {
      const [kept, revoked] = await Promise.all([0, 1].map(() => client.lease(3600, { keepAlive: false })));
      await client.put(`leased/${leases.length}`, '', { lease: kept });
      await client.put(`leased/${leases.length}/revoked`, '', { lease: revoked });
      expect(await client.revokeLease(revoked)).toBe(true);
      leases.push(kept.id);
      expect((await client.status()).alarms).toEqual([]);
      await sleep(LEASE_PAUSE_MS);
    }
  };
  const writer = startWriter(client, 200);
  const leasing = useLeases();
  const background = Promise.all([
    leasing,
    follow(watch, ({ key }) => watched.push(key.toString())),
    follow(client.log('written').tail({ from: 0, signal }), ({ offset }) => tailed.push(offset)),
  ]);
  background.catch(() => {});

  return {
    /** Resolves once so many more writes are acknowledged. */
    more: (count?: number) => Promise.race([background, writer.more(count)]),
    /** Stops, and reads everything back through each learner. */
    async check(endpoints: string[], connect: (cluster: { endpoints: string[] }) => Client) {
      running = false;
      await leasing;
      await writer.check(endpoints);
      const offsets = [...Array((await client.log('written').info()).nextOffset).keys()];
      await Promise.race([
        background,
        eventually(() => expect(Math.min(watched.length, tailed.length)).toBeGreaterThanOrEqual(offsets.length)),
      ]);
      ending.abort();
      await background;
      expect(watched).toEqual(offsets.map((n) => `written/${n}`));
      expect(tailed).toEqual(offsets);
      expect(lock.signal.aborted).toBe(false);
      for (const endpoint of endpoints) {
        const reader = connect({ endpoints: [endpoint] });
        const entries = await collect(reader.scan({ prefix: 'leased/' }));
        expect(new Map(entries.map(({ key, lease }) => [key.toString(), lease]))).toEqual(
          new Map(leases.map((id, n) => [`leased/${n}`, id])),
        );
        expect((await reader.status()).alarms).toEqual([]);
      }
    },
  };
}
