import { expect, vi } from 'vitest';
import type { Client } from '../../client/index.js';
import { connect } from './client.js';

/** Waits for something that a cluster does by itself. */
export function eventually<T>(check: () => T | Promise<T>, timeout = 60_000): Promise<T> {
  return vi.waitFor(check, { timeout, interval: 50 });
}

export async function untilHealthy(client: Client) {
  return eventually(async () => {
    const status = await client.status();
    expect(status.processes.filter(({ working }) => !working)).toEqual([]);
    expect(status.healthy).toBe(true);
    return status;
  });
}

/** Keeps writing numbered log entries, keys and registers. Any error, and any lost or repeated write, fails `check`. */
export function startWriter(client: Client, valueBytes = 16) {
  const value = (n: number) => String(n).padEnd(valueBytes);
  let [written, running] = [0, true];
  const done = (async () => {
    while (running) {
      const n = written;
      const [offset] = await Promise.all([
        client.log('written').append(value(n)),
        client.put(`written/${n}`, value(n)),
        n % 4 === 0 && client.register(`written/${n}`).write(value(n)),
      ]);
      expect(offset).toBe(n);
      written++;
    }
  })();
  done.catch(() => {});
  return {
    /** Resolves once so many more writes are acknowledged. */
    async more(count = 10) {
      const target = written + count;
      await Promise.race([done, eventually(() => expect(written).toBeGreaterThanOrEqual(target))]);
    },
    /** Stops, and reads everything back through each learner. */
    async check(endpoints: string[]) {
      running = false;
      await done;
      const expected = Array.from({ length: written }, (_, n) => value(n));
      const revisions = new Set();
      for (const endpoint of endpoints) {
        const reader = connect({ endpoints: [endpoint] });
        expect((await reader.log('written').read()).map(({ text }) => text)).toEqual(expected);
        const keys = await reader.range({ prefix: 'written/' }, { keysOnly: true });
        expect(keys.entries.map(({ version }) => version)).toEqual(expected.map(() => 1));
        revisions.add(keys.revision);
        for (let n = 0; n < written; n += 400) {
          const names = [...Array(Math.min(400, written - n)).keys()].map((i) => n + i).filter((i) => i % 4 === 0);
          const values = await Promise.all(names.map((i) => reader.register(`written/${i}`).read()));
          expect(values.map((each) => each?.text)).toEqual(names.map(value));
        }
      }
      expect(revisions.size).toBe(1);
    },
  };
}
