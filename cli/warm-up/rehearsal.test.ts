import { expect, test, vi } from 'vitest';
import { LEVEL } from '../../lib/peer/levels.js';
import { MemoryDisk } from '../../tools/sim/memory-disk.js';
import { rehearse } from './rehearsal.js';

const release = { version: '1.1.0', level: LEVEL, holdLevel: 0 };
const never = new AbortController().signal;
const sockets = () => process.getActiveResourcesInfo().filter((kind) => kind.startsWith('TCP'));

test('a rehearsal has all its calls answered, and leaves no port open', async () => {
  expect(await rehearse(release, never)).toBeGreaterThan(500);
  await vi.waitFor(() => expect(sockets()).toEqual([]), { timeout: 10_000 });
});

test('it ends when its time is up', async () => {
  expect(await rehearse(release, AbortSignal.abort())).toBe(0);
});

test('a failure in it is reported, and does not end the process', async () => {
  const spy = vi.spyOn(MemoryDisk.prototype, 'putVote').mockImplementation(() => {
    throw new Error('planted');
  });
  await expect(rehearse(release, never)).rejects.toThrow('planted');
  spy.mockRestore();
});
