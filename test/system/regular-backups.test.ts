import { readdirSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CLI_PATH } from '../../lib/cluster/service-process.js';
import { startProgram, synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { startCluster, temporaryFolder } from '../support/cluster.js';
import { Manifests } from '../support/manifests.js';

const manifests = new Manifests('deploy/k8s/overlays/backups');
const job = manifests.named('CronJob', 'synod-backup').spec.jobTemplate.spec.template.spec;
const [container] = job.containers;

/** The container's own command and variables, in a folder that stands for its volume. */
function runJob(cwd: string, env: Record<string, string>) {
  const bin = temporaryFolder();
  writeFileSync(join(bin, 'synod'), `#!/bin/sh\nexec '${process.execPath}' '${CLI_PATH}' "$@"\n`, { mode: 0o755 });
  const own = Object.fromEntries(container.env.map(({ name, value }) => [name, value]));
  const [program, ...args] = container.command;
  return startProgram(program, args, { cwd, env: { ...own, PATH: `${bin}:${process.env.PATH}`, ...env } }).finished;
}

test('both pods work in the claim that the component makes, and Kubernetes finds nothing to expand in the command', () => {
  const claim = manifests.named('PersistentVolumeClaim', 'synod-backups').metadata.name;
  for (const { volumes, containers } of [job, manifests.named('Deployment', 'synod-backups').spec.template.spec]) {
    const { name } = volumes.find(({ persistentVolumeClaim }) => persistentVolumeClaim?.claimName === claim);
    expect(containers[0].volumeMounts).toContainEqual({ name, mountPath: containers[0].workingDir });
  }
  expect(container.command.join(' ')).not.toMatch(/\$[($]/);
});

test('the CronJob saves a backup, resets its age for good, and only then deletes old ones', async () => {
  const cluster = await startCluster({ acceptors: 1, proposers: 1, learners: 2 });
  const ageAt = async (name: string) => {
    const text = await (await fetch(`http://${cluster.process(name).metrics}/metrics`)).text();
    return Number(/^synod_backup_age_seconds\S* (.*)$/m.exec(text)?.[1].replace('+Inf', 'Infinity'));
  };
  await connect(cluster).put('k', 'v');
  await expect.poll(() => ageAt('learner-0'), { timeout: 10_000 }).toBe(Number.POSITIVE_INFINITY);
  const folder = temporaryFolder();
  // The last two are from a clock that was wrong.
  const earlier = ['2001', '2002', '9998', '9999'].map((year) => `regular-${year}0101T000000Z.synod`);
  const leftOver = `${earlier[0]}.7.partial`;
  for (const file of [...earlier, 'by-hand.synod', leftOver]) writeFileSync(join(folder, file), '');
  utimesSync(join(folder, leftOver), 0, 0);
  const env = { SYNOD_ENDPOINTS: cluster.endpoints.join(','), KEEP: '2' };

  expect(await runJob(folder, { ...env, KEEP: '0' })).toMatchObject({ code: 2 });
  await cluster.kill('acceptor-0');
  expect(await runJob(folder, { ...env, SYNOD_TIMEOUT: '2s' })).toMatchObject({ code: 3 });
  expect(readdirSync(folder).sort()).toEqual(['by-hand.synod', ...earlier]);
  await cluster.restart('acceptor-0');
  await connect(cluster).put('k', 'w', { timeoutMs: 30_000 });
  expect(await synod(['backup', join(temporaryFolder(), 'stale'), '--stale'], cluster)).toMatchObject({ code: 0 });
  expect(await ageAt('learner-0')).toBe(Number.POSITIVE_INFINITY);

  const startedAtMs = Date.now();
  expect(await runJob(folder, env)).toMatchObject({ code: 0 });
  const files = readdirSync(folder).sort();
  expect(files).toEqual(['by-hand.synod', expect.stringMatching(/^regular-\d{8}T\d{6}Z\.synod$/), earlier[3]]);
  expect(await synod(['restore', join(folder, files[1]), '--check'])).toMatchObject({ code: 0 });
  await cluster.kill('learner-1');
  await cluster.restart('learner-1');
  for (const name of ['learner-0', 'learner-1']) {
    const isRecent = async () => (await ageAt(name)) <= (Date.now() - startedAtMs) / 1000;
    await expect.poll(isRecent, { timeout: 30_000 }).toBe(true);
  }
});
