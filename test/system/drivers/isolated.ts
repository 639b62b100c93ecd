import { networkInterfaces } from 'node:os';
import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { beforeAll, expect, test } from 'vitest';
import { startProgram } from '../../support/cli.js';

const TIMEOUT_MS = 3_000_000;

/**
 * Runs a file's tests in a network that has nothing but its own loopback interface, by starting vitest again there.
 * Kubernetes' fixtures name fixed addresses, which on the machine's network could be anybody's.
 */
export function isolated(fileUrl: string, defineTests: () => void): void {
  if (process.env.DRIVER_IS_ISOLATED) {
    beforeAll(() => expect(Object.keys(networkInterfaces())).toEqual(['lo']));
    defineTests();
    return;
  }
  test('the tests of this file pass in a network of their own', { timeout: TIMEOUT_MS }, async () => {
    // With its own process ids, nothing inside outlives `unshare`.
    const namespaces = ['--net', '--pid', '--mount-proc', '--fork', '--kill-child'];
    const vitest = ['npx', 'vitest', 'run', '--reporter=verbose', relative('.', fileURLToPath(fileUrl))];
    const args = [...namespaces, 'sh', '-c', 'ip link set lo up && "$@"', 'sh', ...vitest];
    const { code, stdout, stderr } = await startProgram('unshare', args, { env: { DRIVER_IS_ISOLATED: '1' } }).finished;
    console.log(stdout + stderr);
    expect(code).toBe(0);
  });
}
