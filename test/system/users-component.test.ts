import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { expect, test } from 'vitest';
import { synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { SMALL, startCluster, temporaryFolder } from '../support/cluster.js';
import { Manifests } from '../support/manifests.js';

const PASSWORD = 'from the secret';

function renderWithUsers() {
  const folder = temporaryFolder();
  const paths = (...names: string[]) => names.map((name) => relative(folder, `deploy/k8s/${name}`));
  const kustomization = {
    resources: paths('base', 'chaos'),
    components: paths('components/backups', 'components/users'),
  };
  writeFileSync(join(folder, 'kustomization.yaml'), JSON.stringify(kustomization));
  return new Manifests(folder);
}

/** A pod's variables for logging in, with its mount of the Secret moved into a temporary folder. */
function credentialsOf(manifests: Manifests, { containers: [container], volumes }) {
  const { name } = volumes.find(({ secret }) => secret?.secretName === 'synod-root');
  const { mountPath } = container.volumeMounts.find((mount) => mount.name === name);
  const root = temporaryFolder();
  mkdirSync(join(root, mountPath), { recursive: true });
  writeFileSync(join(root, mountPath, 'password'), `${PASSWORD}\n`);
  const variables = [
    ...(container.envFrom ?? []).flatMap(({ configMapRef }) =>
      Object.entries(manifests.named('ConfigMap', configMapRef.name).data),
    ),
    ...(container.env ?? []).map(({ name, value }) => [name, value]),
  ].filter(([name]) => /USER|PASSWORD/.test(name));
  return Object.fromEntries(
    variables.map(([name, value]) => [name, name.endsWith('_FILE') ? join(root, value) : value]),
  );
}

test('the component turns authentication on, and lets the operator, the backups and chaos in', {
  timeout: 300_000,
}, async () => {
  const manifests = renderWithUsers();
  const learner = credentialsOf(manifests, manifests.named('StatefulSet', 'synod-learner').spec.template.spec);
  const cluster = await startCluster({
    ...SMALL,
    flags: { learner: [`--root-password-file=${learner.SYNOD_ROOT_PASSWORD_FILE}`] },
  });
  const run = async (pod, args: string[], cwd = temporaryFolder()) => {
    const env = { ...credentialsOf(manifests, pod.template.spec), SYNOD_TIMEOUT: '30s' };
    const { code, stdout, stderr } = await synod(args, { endpoints: cluster.endpoints, env, cwd });
    expect(code, stdout + stderr).toBe(0);
    return stdout;
  };
  await expect(connect(cluster).get('k')).rejects.toMatchObject({ code: 'denied' });
  expect(await run(manifests.named('StatefulSet', 'synod-learner').spec, ['user', 'list'])).toBe('root\n');
  expect(await run(manifests.named('Deployment', 'synod-backups').spec, ['user', 'list'])).toBe('root\n');
  const backups = temporaryFolder();
  await run(manifests.named('CronJob', 'synod-backup').spec.jobTemplate.spec, ['backup', 'regular'], backups);
  expect(readdirSync(backups)).toEqual(['regular']);
  expect(await run(manifests.named('Job', 'synod-chaos').spec, ['user', 'list'])).toBe('root\n');
});
