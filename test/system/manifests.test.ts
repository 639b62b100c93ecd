import { spawnSync } from 'node:child_process';
import { readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { describe, expect, test } from 'vitest';
import { temporaryFolder } from '../support/cluster.js';
import { Manifests, selects } from '../support/manifests.js';

const CLUSTERS = ['deploy/k8s', ...readdirSync('deploy/k8s/overlays').map((name) => `deploy/k8s/overlays/${name}`)];
const FOLDERS = [...CLUSTERS, 'deploy/k8s/chaos', 'deploy/k8s/chaos-wipe'];
const ROLES = ['acceptor', 'proposer', 'learner'];

const modelsOf = ({ apiVersion }) =>
  `${apiVersion.startsWith('monitoring.coreos.com') ? '@kubernetes-models/prometheus-operator' : 'kubernetes-models'}/${apiVersion}`;

async function validate(objects) {
  for (const object of objects) new (await import(modelsOf(object)))[object.kind](object).validate();

  // The schemas let unknown fields pass, and Kubernetes does not. The types that are made from them catch those.
  const folder = temporaryFolder();
  symlinkSync(resolve('node_modules'), join(folder, 'node_modules'));
  const typed = objects.map((it) => `(${JSON.stringify(it)}) satisfies import('${modelsOf(it)}').I${it.kind};`);
  writeFileSync(join(folder, 'objects.ts'), typed.join('\n'));
  const options = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext', 'objects.ts'];
  const { status, stdout } = spawnSync(resolve('node_modules/.bin/tsc'), options, { cwd: folder, encoding: 'utf8' });
  if (status !== 0) throw new Error(stdout);
}

test('validation rejects a wrong type and a misspelt field', async () => {
  const [set] = new Manifests('deploy/k8s').all('StatefulSet');
  await expect(validate([{ ...set, spec: { ...set.spec, replicas: 'five' } }])).rejects.toThrow(/replicas/);
  await expect(validate([{ ...set, spec: { ...set.spec, replica: 5 } }])).rejects.toThrow(/"replica"/);
});

test('the component await-restore sets the variable on the learners alone', () => {
  const folder = temporaryFolder();
  const [base, component] = ['base', 'components/await-restore'].map((it) => relative(folder, `deploy/k8s/${it}`));
  writeFileSync(join(folder, 'kustomization.yaml'), JSON.stringify({ resources: [base], components: [component] }));
  const waits = ({ spec }) => spec.template.spec.containers[0].env?.some(({ name }) => name === 'SYNOD_AWAIT_RESTORE');
  const sets = new Manifests(folder).all('StatefulSet');
  expect(sets.filter(waits).map(({ metadata }) => metadata.name)).toEqual(['synod-learner']);
});

describe.each(FOLDERS)('%s', (folder) => {
  const manifests = new Manifests(folder);
  const pods = manifests.objects.flatMap(({ spec }) => (spec?.jobTemplate?.spec ?? spec)?.template?.spec ?? []);

  test("validates against Kubernetes' schemas", () => validate(manifests.objects));

  test('stays in its namespace, and needs no CRD unless it is for the operator', () => {
    for (const { kind, apiVersion, metadata } of manifests.objects) {
      expect(kind === 'Namespace' ? metadata.name : metadata.namespace).toBe('synod');
      if (!folder.endsWith('prometheus-operator')) expect(apiVersion).toMatch(/^((\w+|[\w.]+\.k8s\.io)\/)?v1$/);
    }
  });

  test('meets restricted Pod Security, with resources and a read-only root', () => {
    expect(pods).not.toEqual([]);
    for (const pod of pods) {
      expect(pod.securityContext).toMatchObject({ runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } });
      expect(pod.securityContext.runAsUser).toBeGreaterThan(0);
      expect(pod.enableServiceLinks).toBe(false);
      expect(pod.hostNetwork ?? pod.hostPID ?? pod.hostIPC ?? pod.initContainers).toBeUndefined();
      for (const volume of pod.volumes ?? [])
        expect(volume.configMap ?? volume.secret ?? volume.emptyDir ?? volume.persistentVolumeClaim).toBeDefined();
      for (const { securityContext, resources } of pod.containers) {
        expect(securityContext).toEqual({
          allowPrivilegeEscalation: false,
          readOnlyRootFilesystem: true,
          capabilities: { drop: ['ALL'] },
        });
        expect(resources.requests.cpu && resources.requests.memory && resources.limits.memory).toBeTruthy();
      }
    }
  });

  test('refers only to ConfigMaps that it has', () => {
    const names = pods
      .flatMap((pod) => [...(pod.volumes ?? []), ...pod.containers.flatMap(({ envFrom }) => envFrom ?? [])])
      .flatMap((source) => (source.configMap ?? source.configMapRef)?.name ?? []);
    expect(manifests.all('ConfigMap').map(({ metadata }) => metadata.name)).toEqual(expect.arrayContaining(names));
  });
});

describe.each(CLUSTERS)('the cluster of %s', (folder) => {
  const manifests = new Manifests(folder);
  const setOf = (role) => manifests.named('StatefulSet', `synod-${role}`).spec;
  const labelsOf = (role) => setOf(role).template.metadata.labels;
  const rolesIn = (selector) => ROLES.filter((role) => selects(selector, labelsOf(role)));

  test('has the stated size, and its member lists name exactly its pods', () => {
    expect(ROLES.map((role) => setOf(role).replicas)).toEqual(/small|kind/.test(folder) ? [3, 2, 2] : [5, 3, 3]);
    const { data } = manifests.named(
      'ConfigMap',
      setOf('learner').template.spec.containers[0].envFrom[0].configMapRef.name,
    );
    for (const role of ROLES) {
      const names = Array.from({ length: setOf(role).replicas }, (_, index) => `synod-${role}-${index}`);
      const members = names.map((name) => `${name}=${name}.${setOf(role).serviceName}:2380`);
      expect(data[`SYNOD_${role.toUpperCase()}S`]).toBe(members.join(','));
    }
  });

  test.each(ROLES)('can start, spreads and limits the disruption of every %s', (role) => {
    const { serviceName, podManagementPolicy, selector, template } = setOf(role);
    const service = manifests.named('Service', serviceName).spec;
    const budget = manifests.named('PodDisruptionBudget', `synod-${role}`).spec;
    const spreads = template.spec.topologySpreadConstraints;
    expect(podManagementPolicy).toBe('Parallel');
    expect(service).toMatchObject({ clusterIP: 'None', publishNotReadyAddresses: true });
    expect(budget.maxUnavailable).toBe(1);
    expect(spreads.map((it) => it.topologyKey)).toEqual(['kubernetes.io/hostname', 'topology.kubernetes.io/zone']);
    const selectors = [
      selector,
      { matchLabels: service.selector },
      budget.selector,
      ...spreads.map((it) => it.labelSelector),
    ];
    expect(selectors.map(rolesIn)).toEqual(selectors.map(() => [role]));
  });

  test('sends clients to ready learners only', () => {
    const { selector, publishNotReadyAddresses } = manifests.named('Service', 'synod').spec;
    expect(rolesIn({ matchLabels: selector })).toEqual(['learner']);
    expect(publishNotReadyAddresses).toBeUndefined();
  });

  test('keeps clients off the peer ports', () => {
    const { podSelector, ingress, policyTypes } = manifests.named('NetworkPolicy', 'synod').spec;
    const openTo = (labels) =>
      ingress
        .filter(({ from }) => from === undefined || from.some((peer) => selects(peer.podSelector, labels)))
        .flatMap(({ ports }) => ports.map(({ port }) => port))
        .sort();
    const chaos = new Manifests('deploy/k8s/chaos').named('Job', 'synod-chaos').spec.template.metadata.labels;
    expect([policyTypes, rolesIn(podSelector)]).toEqual([['Ingress'], ROLES]);
    for (const labels of [{}, chaos]) expect(openTo(labels)).toEqual([2379, 2381]);
    for (const role of ROLES) expect(openTo(labelsOf(role))).toEqual([2379, 2380, 2381]);
  });
});

test("the chaos Job may list pods and delete Synod's, and volumes only if it is to wipe them", () => {
  const sets = new Manifests('deploy/k8s').all('StatefulSet');
  const podsOf = ({ metadata, spec }) => Array.from({ length: spec.replicas }, (_, at) => `${metadata.name}-${at}`);
  const claims = sets.filter(({ spec }) => spec.volumeClaimTemplates).flatMap(podsOf);
  const rulesOf = (folder) =>
    new Manifests(folder)
      .named('Role', 'synod-chaos')
      .rules.map(({ verbs, resources, resourceNames }) => [`${verbs} ${resources}`, resourceNames?.toSorted()]);
  const onPods = [
    ['list pods', undefined],
    ['delete pods', sets.flatMap(podsOf).sort()],
  ];
  expect(rulesOf('deploy/k8s/chaos')).toEqual(onPods);
  expect(rulesOf('deploy/k8s/chaos-wipe')).toEqual([
    ...onPods,
    ['delete persistentvolumeclaims', claims.map((pod) => `data-${pod}`).sort()],
  ]);
});

test('promtool accepts the alert rules and passes their tests', () => {
  const { status, stdout, stderr } = spawnSync('promtool', ['test', 'rules', 'deploy/prometheus/alerts.test.yaml']);
  expect(status, `${stdout}${stderr}`).toBe(0);
});
