import { beforeAll, expect, test } from 'vitest';
import { BUILD_TIMEOUT_MS, goTests } from '../../support/peers.js';
import { BACKENDS, startSynod } from './backends.js';
import { DRIVER_TIMEOUT_MS, passGoTests, startHarness } from './harness.js';

let driver: string;
beforeAll(async () => {
  driver = await goTests('./robustness');
}, BUILD_TIMEOUT_MS);

const backends: typeof BACKENDS = [...BACKENDS, ['Synod in fast rounds', () => startSynod({ mode: 'fast' })]];

test.for(backends)(
  "a history of %s under faults passes etcd's robustness checks, and forgeries of it fail them",
  { timeout: DRIVER_TIMEOUT_MS },
  async ([, start]) => {
    const passed = await passGoTests(driver, '.', { env: await startHarness(start) });
    expect(passed).toContain('TestHistory/Sound');
    expect(passed.filter((name) => name.includes('Forged'))).toHaveLength(3);
  },
);
