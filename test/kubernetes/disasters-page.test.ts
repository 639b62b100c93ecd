// The commands of "On Kubernetes" in docs/disasters.md, as they are written.
import { expect, test } from 'vitest';
import { sharedDeployment, untilHealthy, viaService } from './support/deployment.js';
import { exec, get, isReady, kubectl, overlay, pods, until } from './support/kubectl.js';
import { manual } from './support/manual.js';

const TITLE = 'On Kubernetes';
const page = manual('docs/disasters.md');
const isSuspended = async () => (await get('cronjob', 'synod-backup')).spec.suspend;

sharedDeployment('deploy/k8s/overlays/backups');

test("with most acceptors' claims gone, no learner is in the Service until a recovery", async () => {
  await viaService((client) => client.put('kept', 'through the disaster'));
  const lost = ['synod-acceptor-0', 'synod-acceptor-1', 'synod-acceptor-2'];
  await kubectl('delete', 'pvc', ...lost.map((name) => `data-${name}`), '--wait=false');
  await kubectl('delete', 'pod', ...lost, '--wait=false');
  await until(async () => expect(await exec('synod-learner-0', 'synod', 'status')).toMatch(/lost for good/));
  await until(async () => expect((await pods('learner,proposer')).filter(isReady)).toEqual([]));
  const stale = (client) => client.get('kept', { stale: true, timeoutMs: 3000 });
  await until(() => expect(viaService(stale)).rejects.toMatchObject({ code: 'timeout' }));
  for (const name of ['synod-learner-1.synod.svc', 'synod-learner-1.synod-learner'])
    expect((await viaService(stale, { endpoints: [name] })).text).toBe('through the disaster');

  await page.run(TITLE, 0);
  expect(await isSuspended()).toBe(true);
  expect(await page.run(TITLE, 1)).toMatch(/synod-acceptor-0 +acceptor +an empty disk/);
  expect(await page.run(TITLE, 2)).toMatch(/Recovered \d+ slots/);
  await untilHealthy();
  expect(await exec('synod-learner-2', 'synod', 'get', 'kept')).toBe('through the disaster');
});

test('what was saved is restored onto new volumes, and the old ones are kept', async () => {
  await viaService((client) => client.put('kept', 'changed after the backup'));
  const claims = (await get('pvc')).items.filter(({ metadata }) => metadata.name.startsWith('data-'));
  await page.run(TITLE, 3);
  const components = ['deploy/k8s/components/await-restore'];
  await page.run(TITLE, 4, { OVERLAY: overlay({ resources: ['deploy/k8s/overlays/backups'], components }) });
  await untilHealthy();
  expect((await viaService((client) => client.get('kept'))).text).toBe('through the disaster');

  const old = claims.map(({ spec }) => spec.volumeName);
  expect((await get('pv', ...old)).items.map(({ status }) => status.phase)).toEqual(Array(8).fill('Released'));
  await kubectl('delete', 'pv', ...old);
  await page.run(TITLE, 5);
  expect(await isSuspended()).toBe(false);
  expect(page.notRun().filter((block) => block.startsWith(TITLE))).toEqual([]);
});
