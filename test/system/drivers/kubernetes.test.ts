import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { BUILD_TIMEOUT_MS, goFolder, goTests } from '../../support/peers.js';
import { BACKENDS, startEtcd } from './backends.js';
import { passGoTests, startHarness, DRIVER_TIMEOUT_MS as timeout } from './harness.js';
import { isolated } from './isolated.js';

let driver: string;
beforeAll(async () => {
  driver = await goTests('./kubernetes');
}, BUILD_TIMEOUT_MS);

async function exportedStorageTests() {
  const folder = await goFolder('k8s.io/apiserver/pkg/storage/testing');
  const source = readdirSync(folder).map((file) => (file.endsWith('.go') ? readFileSync(join(folder, file)) : ''));
  return new Set(source.join('').match(/(?<=^func )Run(?!Benchmark)\w+/gm));
}

isolated(import.meta.url, () => {
  test.for(BACKENDS)('every storage test that Kubernetes exports passes on %s', { timeout }, async ([, start]) => {
    const passed = await passGoTests(driver, '^TestStorage$', { env: await startHarness(start) });
    const functions = passed.flatMap((name) => name.match(/(?<=^TestStorage\/)\w+/) ?? []);
    expect(new Set(functions)).toEqual(await exportedStorageTests());
  });

  test.for(BACKENDS)(
    'an informer sees each write once while processes of %s are killed',
    { timeout },
    async ([, start]) => {
      expect(await passGoTests(driver, 'InformerThroughKills', { env: await startHarness(start) })).toHaveLength(1);
    },
  );

  test('an API server moves from etcd to Synod by snapshot, and its informer carries on', { timeout }, async () => {
    expect(await passGoTests(driver, 'MoveBySnapshot', { env: await startHarness(startEtcd) })).toHaveLength(1);
  });
});
