import { getEventListeners } from 'node:events';
import { expect, it, onTestFinished, vi } from 'vitest';
import { startDelayProxy } from '../../lib/cluster/delay-proxy.js';
import { formatAddress, parseAddress } from '../../lib/runtime/address.js';
import { collect, connect } from '../../test/support/client.js';
import { freePorts } from '../../test/support/cluster.js';
import { startLocalLearner } from '../../test/support/local-learner.js';
import { Subscription } from './subscription.js';

const numbers = (length) => Array.from({ length }, (_, index) => index);

async function start(settings = {}) {
  const { endpoint } = await startLocalLearner(settings);
  return { endpoint, client: connect({ endpoints: [endpoint] }, { failoverMs: 20_000, timeoutMs: 50_000 }) };
}

it('carries 10,000 watches on one stream, with one listener on their signal', async () => {
  const { client } = await start({ maxStreams: 4 });
  const controller = new AbortController();
  const watches = numbers(10_000).map((index) => client.watch(`k${index}`, { signal: controller.signal }));
  const firsts = Promise.all(watches.map((watch) => watch.next()));
  await Promise.all(numbers(10_000).map((index) => client.put(`k${index}`, String(index))));
  expect((await firsts).map(({ value }) => Number(value.text))).toEqual(numbers(10_000));
  expect(getEventListeners(controller.signal, 'abort')).toHaveLength(1);
  const ends = watches.map((watch) => watch.next().catch((error) => error.code));
  controller.abort();
  expect(new Set(await Promise.all(ends))).toEqual(new Set(['aborted']));
  expect(getEventListeners(controller.signal, 'abort')).toHaveLength(0);
});

it('holds little for a slow reader, who delays no other and misses nothing', async () => {
  const { client } = await start();
  const take = vi.spyOn(Subscription.prototype, 'take');
  onTestFinished(() => take.mockRestore());
  const [slow, quick] = [client.watch('k'), client.watch('k')];
  await Promise.all([slow.next(), quick.next(), client.put('k', 'first')]);
  const seenQuickly = collect(quick, 30);
  for (const fill of numbers(30)) await client.put('k', Buffer.alloc(1_000_000, fill));
  expect(await seenQuickly).toHaveLength(30);

  take.mockClear();
  expect((await collect(slow, 30)).map((event) => event.value[0])).toEqual(numbers(30));
  expect((await take.mock.results[0].value).length).toBeLessThan(15);
});

it('joins the fragments of a large revision', async () => {
  const { client } = await start();
  for (const index of numbers(3)) await client.put(`k${index}`, Buffer.alloc(1_000_000));
  const receive = vi.spyOn(Subscription.prototype, 'receive');
  onTestFinished(() => receive.mockRestore());
  const seen = collect(client.watch({ prefix: 'k' }, { previous: true }), 3);
  await client.delete({ prefix: 'k' });
  expect((await seen).map((event) => event.previous.value.length)).toEqual([1_000_000, 1_000_000, 1_000_000]);
  expect(receive.mock.calls.map(([events]) => events.length).filter(Boolean)).toEqual([3]);
});

it('fails a refused watch alone', async () => {
  const { client } = await start();
  const [before, refused, after] = ['k', { from: 'z', to: 'a' }, 'k'].map((keys) => client.watch(keys).next());
  await expect(refused).rejects.toMatchObject({ code: 'invalid', message: expect.stringContaining('range is empty') });
  await client.put('k', 'v');
  expect([(await before).value.text, (await after).value.text]).toEqual(['v', 'v']);
});

it('resumes a quiet watch after a compaction of what it had no interest in', async () => {
  const { endpoint, client } = await start();
  const port = await freePorts();
  let link = await startDelayProxy(parseAddress(endpoint), 0, port);
  onTestFinished(() => link.close());
  const receive = vi.spyOn(Subscription.prototype, 'receive');
  onTestFinished(() => receive.mockRestore());
  const watch = connect({ endpoints: [formatAddress(link.address)] }).watch('quiet');
  const next = watch.next();
  await watch.started;

  await client.put('busy', '1');
  const { revision } = await client.put('busy', '2');
  await vi.waitFor(() => expect(receive).toHaveBeenCalledWith([], revision), { timeout: 30_000 });
  await link.close();
  await client.compact(revision);
  await client.put('quiet', 'at last');
  link = await startDelayProxy(parseAddress(endpoint), 0, port);
  expect((await next).value.text).toBe('at last');
});
