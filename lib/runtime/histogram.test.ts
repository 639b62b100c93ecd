import { Registry } from 'prom-client';
import { expect, test } from 'vitest';
import { BulkHistogram } from './histogram.js';

test.each([1, 63, 64, 65, 200])('a scrape shows all of %i observations, once and under their labels', async (count) => {
  const registry = new Registry();
  const plain = new BulkHistogram(registry, { name: 'plain', help: 'h', buckets: [1, 2] });
  const labelled = new BulkHistogram(registry, { name: 'labelled', help: 'h', label: 'path' });
  labelled.expect('unused');
  for (let i = 0; i < count; i++) {
    plain.observe(2);
    labelled.observe(1, 'fast');
    labelled.observe(3, 'classic');
  }
  await registry.metrics();
  expect((await registry.metrics()).split('\n')).toEqual(
    expect.arrayContaining([
      'plain_bucket{le="1"} 0',
      `plain_bucket{le="2"} ${count}`,
      `labelled_sum{path="fast"} ${count}`,
      `labelled_sum{path="classic"} ${3 * count}`,
      'labelled_count{path="unused"} 0',
    ]),
  );
});
