import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, onTestFailed, onTestFinished } from 'vitest';
import type { LocalCluster } from '../../lib/cluster/local-cluster.js';
import { reservePorts } from '../../lib/cluster/ports.js';
import { TemporaryCluster, type TemporaryClusterOptions } from '../../lib/cluster/temporary-cluster.js';

const LOG_LINES_SHOWN = 25;

/** The smallest cluster, for tests that inject no faults. It starts in half the time. */
export const SMALL = { acceptors: 1, proposers: 1, learners: 1 };

/** A ready cluster for the current test. It is destroyed afterwards, and its logs are shown if the test fails. */
export async function startCluster(options: TemporaryClusterOptions = {}): Promise<TemporaryCluster> {
  const cluster = await createCluster(options);
  await cluster.start();
  await cluster.waitUntilReady();
  return cluster;
}

/** Like `startCluster`, but nothing runs until the test calls `start`. */
export async function createCluster(options: TemporaryClusterOptions = {}): Promise<TemporaryCluster> {
  const cluster = await TemporaryCluster.create(options);
  onTestFinished(async ({ task }) => {
    if (task.result?.state === 'fail') showLogs(cluster);
    await cluster.destroy();
  });
  return cluster;
}

/** One cluster for all the tests of a file or a `describe`. Call the returned function inside a test. */
export function sharedCluster(options: TemporaryClusterOptions = {}): () => TemporaryCluster {
  let cluster: TemporaryCluster;
  beforeAll(async () => {
    cluster = await TemporaryCluster.create(options);
    try {
      await cluster.start();
      await cluster.waitUntilReady();
    } catch (error) {
      showLogs(cluster);
      throw error;
    }
  });
  beforeEach(() => onTestFailed(() => showLogs(cluster)));
  afterAll(() => cluster?.destroy());
  return () => cluster;
}

/** The first of 199 ports that are the current test's alone. */
export async function freePorts(): Promise<number> {
  const block = await reservePorts();
  onTestFinished(() => block.release());
  return block.port;
}

/** An empty folder that is deleted after the current test. */
export function temporaryFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'synod-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

function showLogs(cluster: LocalCluster): void {
  for (const service of cluster.processes) console.error(`--- ${service.name}\n${service.logTail(LOG_LINES_SHOWN)}`);
}
