import { defineConfig } from 'vitest/config';

/** A wait ends as soon as its condition holds, so only a test that fails takes this long. */
const waits = { expect: { poll: { timeout: 30_000 } } };

/** Real processes from dist/, one file at a time. */
const processes = {
  ...waits,
  testTimeout: 120_000,
  hookTimeout: 120_000,
  fileParallelism: false,
  sequence: { groupOrder: 1 },
  globalSetup: 'test/support/untouched-build.ts',
};

const onKubernetes = { ...processes, testTimeout: 900_000, hookTimeout: 900_000 };

/** A search is synchronous, so a time limit could only fail one that has finished. */
const searches = { testTimeout: 0, maxWorkers: '100%' };

const FIRST_SEEDS = 'test/simulations/first-seeds.test.ts';
const APIEXTENSIONS = 'test/system/drivers/apiextensions.test.ts';
const inSystem = (names: string) => names.split(/\s+/).map((name) => `test/system/${name}.test.ts`);

/** The parts of test/system/. The project `system` has every file that these leave. */
const SYSTEM_PARTS = {
  faults: { include: inSystem('bank chaos* failures founding joining lists lost-disks membership upgrade') },
  disks: { include: inSystem('*-full-disk backup disasters formats learner-recovery restore salvage') },
  clients: { include: inSystem('careless-clients library-* overload peer-tls python-grpc tls-* users users-commands') },
  etcd: { include: inSystem('etcd/*') },
  drivers: { include: inSystem('drivers/*'), exclude: [APIEXTENSIONS] },
  apiextensions: { include: [APIEXTENSIONS] },
};

/** `.ci/run` runs the first three. Each of the others is a part of `.ci/long`, which installs what it needs. */
const PROJECTS = {
  // Beside the code they test. They need only CPU, and the default number of workers would leave a core idle.
  unit: {
    include: ['**/*.test.ts'],
    exclude: ['test/**', 'node_modules/**', 'dist/**'],
    ...waits,
    testTimeout: 60_000,
    maxWorkers: '100%',
  },
  process: { include: ['test/process/**/*.test.ts'], ...processes },
  seeds: { include: [FIRST_SEEDS], ...searches },

  simulations: { include: ['test/simulations/**/*.test.ts'], exclude: [FIRST_SEEDS], ...searches },
  ...Object.fromEntries(Object.entries(SYSTEM_PARTS).map(([name, files]) => [name, { ...files, ...processes }])),
  system: {
    include: ['test/system/**/*.test.ts'],
    exclude: Object.values(SYSTEM_PARTS).flatMap(({ include }) => include),
    ...processes,
  },
  containers: { include: ['test/containers/**/*.test.ts'], ...processes },
  kubernetes: { include: ['test/kubernetes/*.test.ts'], ...onKubernetes },
  chaos: { include: ['test/kubernetes/chaos/*.test.ts'], ...onKubernetes },
};

export default defineConfig({
  test: { projects: Object.entries(PROJECTS).map(([name, project]) => ({ test: { name, ...project } })) },
});
