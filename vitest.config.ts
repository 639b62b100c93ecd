import { defineConfig } from 'vitest/config';

const processes = {
  testTimeout: 120_000,
  hookTimeout: 120_000,
  fileParallelism: false,
  sequence: { groupOrder: 1 },
  globalSetup: 'test/support/untouched-build.ts',
};

const onKubernetes = { ...processes, testTimeout: 900_000, hookTimeout: 900_000 };

export default defineConfig({
  test: {
    projects: [
      // Beside the code they test. No child processes.
      {
        test: {
          name: 'unit',
          include: ['**/*.test.ts'],
          exclude: ['test/**', 'node_modules/**', 'dist/**'],
          testTimeout: 60_000,
          // They need only CPU, and the default would leave a core idle.
          maxWorkers: '100%',
        },
      },
      // Real processes from dist/, with nothing but Node installed.
      { test: { name: 'process', include: ['test/process/**/*.test.ts'], ...processes } },
      // Longer runs, and those that need programs from Debian. `.ci/run` installs them.
      {
        test: {
          name: 'system',
          include: ['test/system/**/*.test.ts'],
          ...processes,
          fileParallelism: true,
          maxWorkers: 2,
          sequence: { groupOrder: 2 },
        },
      },
      // Long searches in the simulator. They are synchronous, so a time limit could only fail one that has finished.
      {
        test: {
          name: 'simulations',
          include: ['test/simulations/**/*.test.ts'],
          testTimeout: 0,
          maxWorkers: '100%',
        },
      },
      // These need a Docker engine.
      { test: { name: 'containers', include: ['test/containers/**/*.test.ts'], ...processes } },
      // These need the cluster of `.ci/with-kubernetes`.
      { test: { name: 'kubernetes', include: ['test/kubernetes/*.test.ts'], ...onKubernetes } },
      { test: { name: 'chaos', include: ['test/kubernetes/chaos/*.test.ts'], ...onKubernetes } },
    ],
  },
});
