import { beforeAll, expect, test } from 'vitest';
import { BUILD_TIMEOUT_MS, goTests } from '../../support/peers.js';
import { BACKENDS } from './backends.js';
import { DRIVER_TIMEOUT_MS, passGoTests, startHarness } from './harness.js';

let driver: string;
beforeAll(async () => {
  driver = await goTests('./client');
}, BUILD_TIMEOUT_MS);

test.for(BACKENDS)("etcd's Go client works on %s, through kills", { timeout: DRIVER_TIMEOUT_MS }, async ([, start]) => {
  expect(await passGoTests(driver, '.', { env: await startHarness(start) })).toContain('TestThroughKills');
});
