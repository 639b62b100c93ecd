import { execFileSync } from 'node:child_process';
import { beforeAll, expect, test } from 'vitest';
import { BUILD_TIMEOUT_MS, goFolder, goTests } from '../../support/peers.js';
import { BACKENDS } from './backends.js';
import { DRIVER_TIMEOUT_MS, passGoTests } from './harness.js';
import { isolated } from './isolated.js';

const SUITE = 'k8s.io/apiextensions-apiserver/test/integration';
/** Each test starts an API server under a key prefix of its own, and spends most of its time waiting. */
const AT_ONCE = 4;

const tests: { name: string; program: string; cwd: string }[] = [];
beforeAll(async () => {
  for (const suite of [SUITE, `${SUITE}/conversion`]) {
    const [program, cwd] = [await goTests(suite), await goFolder(suite)];
    const names = execFileSync(program, ['-test.list=^Test'], { encoding: 'utf8' }).trim().split('\n');
    tests.push(...names.map((name) => ({ name, program, cwd })));
  }
}, BUILD_TIMEOUT_MS);

isolated(import.meta.url, () => {
  test.for(BACKENDS)(
    "apiextensions-apiserver's integration tests pass on %s",
    { timeout: 2 * DRIVER_TIMEOUT_MS },
    async ([, start]) => {
      const env = { KUBE_INTEGRATION_ETCD_URL: (await start()).endpoints[0] };
      const [waiting, failed] = [tests.values(), []];
      const work = async () => {
        for (const { name, program, cwd } of waiting) {
          const passed = await passGoTests(program, `^${name}$`, { env, cwd }).catch(() => []);
          if (!passed.includes(name)) failed.push(name);
        }
      };
      await Promise.all(Array.from({ length: AT_ONCE }, work));
      expect({ failed, run: tests.length }).toEqual({ failed: [], run: 83 });
    },
  );
});
