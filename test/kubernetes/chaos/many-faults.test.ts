import { writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { expect, test } from 'vitest';
import { chaosJobWith, faultsIn, startChaosJob } from '../support/chaos-job.js';
import { deploy, ownNamespace, viaService } from '../support/deployment.js';
import { get, pods } from '../support/kubectl.js';
import { STORE } from '../support/machines.js';

const FAULTS = Number(process.env.CHAOS_FAULTS ?? 200);
/** Stop and kill, of one process of each role, the leader, and each whole role; a roll; a wipe of each role with disks. */
const KINDS = 2 * 7 + 1 + 2;
/** The Job's own deadline ends it sooner. */
const TIMEOUT_MS = 3 * 3_600_000;

/** The API server's version of an object is the revision at which its store wrote it. */
async function expectStoredInSynod({ uid, name, resourceVersion }, resource: string) {
  for (const endpoint of Object.values(STORE)) {
    const revision = Number(resourceVersion);
    const read = (client) => client.get(`/registry/${resource}/synod/${name}`, { revision });
    const stored = await viaService(read, { endpoints: [endpoint] });
    expect(stored, name).toMatchObject({ modRevision: revision, text: expect.stringContaining(uid) });
  }
}

test(`the chaos Job passes ${FAULTS} faults, while the API server stores its data in Synod`, {
  timeout: TIMEOUT_MS,
}, async () => {
  await ownNamespace();
  await deploy('deploy/k8s');
  const variables = {
    SYNOD_FAULT_COUNT: String(FAULTS),
    SYNOD_DURATION: '2h',
    SYNOD_INTERVAL: '500ms',
    SYNOD_CALL_PAUSE: '250ms',
    ...(process.env.CHAOS_SEED && { SYNOD_SEED: process.env.CHAOS_SEED }),
  };
  const job = await startChaosJob(chaosJobWith('deploy/k8s/chaos-wipe', variables));
  createInterface(job.following.child.stdout).on('line', (line) => line.startsWith('report: ') || console.log(line));
  await expectStoredInSynod((await get('job', 'synod-chaos')).metadata, 'jobs');

  const { code, log, report } = await job.result();
  if (report) writeFileSync('chaos-report.html', report);
  expect([code, log]).toEqual([0, expect.stringMatching(/^PASS/m)]);
  expect(report).toContain('<title>Synod chaos: Passed</title>');
  const faults = faultsIn(log);
  expect(faults).toHaveLength(FAULTS);
  expect(new Set(faults.map(({ kind }) => kind)).size).toBe(Math.min(FAULTS, KINDS));
  console.log(`${faults.flatMap(({ victims }) => victims).length} pods were deleted`);
  for (const { metadata } of await pods()) await expectStoredInSynod(metadata, 'pods');
});
