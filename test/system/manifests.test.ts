import { spawnSync } from 'node:child_process';
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { temporaryFolder } from '../support/cluster.js';
import { CLUSTERS, Manifests, selects } from '../support/manifests.js';
import { BUILD_TIMEOUT_MS, goProgram } from '../support/peers.js';

const FOLDERS = [...CLUSTERS, 'deploy/k8s/chaos', 'deploy/k8s/chaos-wipe'];
const ROLES = ['acceptor', 'proposer', 'learner'];

const podsOf = ({ objects }) => objects.flatMap(({ spec }) => (spec?.jobTemplate?.spec ?? spec)?.template?.spec ?? []);
const isForOperator = ({ apiVersion }) => apiVersion.startsWith('monitoring.coreos.com');

let checker: string;
beforeAll(async () => {
  checker = await goProgram('./manifests');
}, BUILD_TIMEOUT_MS);

/** Gives what Kubernetes' own code makes of the objects. */
function admit(objects) {
  const { status, stdout, stderr } = spawnSync(checker, { input: JSON.stringify(objects), encoding: 'utf8' });
  if (status !== 0) throw new Error(stdout + stderr);
  return stdout.trim();
}

test("Kubernetes' code rejects a wrong type, a misspelt field and a pod that is not restricted", () => {
  const [set] = new Manifests('deploy/k8s').all('StatefulSet');
  expect(() => admit([{ ...set, spec: { ...set.spec, replicas: 'five' } }])).toThrow(/replicas/);
  expect(() => admit([{ ...set, spec: { ...set.spec, replica: 5 } }])).toThrow(/unknown field "spec.replica"/);
  delete set.spec.template.spec.securityContext.seccompProfile;
  expect(() => admit([set])).toThrow(/violates restricted:v1.27: seccompProfile/);
});

test("the operator's objects validate against its schemas, and have no unknown field", async () => {
  const models = '@kubernetes-models/prometheus-operator/monitoring.coreos.com/v1';
  const objects = new Manifests('deploy/k8s/overlays/prometheus-operator').objects.filter(isForOperator);
  expect(objects).toHaveLength(2);
  for (const object of objects) new (await import(models))[object.kind](object).validate();

  // The schemas let unknown fields pass, and Kubernetes does not. The types that are made from them catch those.
  const folder = temporaryFolder();
  symlinkSync(resolve('node_modules'), join(folder, 'node_modules'));
  const typed = objects.map((it) => `(${JSON.stringify(it)}) satisfies import('${models}').I${it.kind};`);
  writeFileSync(join(folder, 'objects.ts'), typed.join('\n'));
  const options = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext', 'objects.ts'];
  const { status, stdout } = spawnSync(resolve('node_modules/.bin/tsc'), options, { cwd: folder, encoding: 'utf8' });
  expect(status, stdout).toBe(0);
});

test('one file names the image of every pod that runs Synod, the Jobs too', () => {
  const copy = temporaryFolder();
  cpSync('deploy', join(copy, 'deploy'), { recursive: true });
  const file = join(copy, 'deploy/k8s/components/image/kustomization.yaml');
  writeFileSync(file, readFileSync(file, 'utf8').replace('newName: synod', 'newName: example.com/synod'));
  const pods = podsOf(new Manifests(...FOLDERS.map((folder) => join(copy, folder))));
  const images = pods.flatMap(({ containers }) => containers.map(({ image }) => image));
  expect(new Set(images.filter((image) => !/prometheus|grafana/.test(image)))).toEqual(
    new Set(['example.com/synod:local']),
  );
});

test('the component await-restore sets the variable on the learners alone', () => {
  const folder = temporaryFolder();
  const [base, component] = ['base', 'components/await-restore'].map((it) => relative(folder, `deploy/k8s/${it}`));
  writeFileSync(join(folder, 'kustomization.yaml'), JSON.stringify({ resources: [base], components: [component] }));
  const waits = ({ spec }) => spec.template.spec.containers[0].env?.some(({ name }) => name === 'SYNOD_AWAIT_RESTORE');
  const sets = new Manifests(folder).all('StatefulSet');
  expect(sets.filter(waits).map(({ metadata }) => metadata.name)).toEqual(['synod-learner']);
});

test('every combination of components is the same in either order, and has all that its pods refer to', () => {
  const choices = [['await-restore'], ['backups'], ['small'], ['tls', 'tls-optional'], ['users'], ['zones']];
  const combinations = choices.reduce(
    (all, names) => all.flatMap((some) => [some, ...names.map((name) => [...some, name])]),
    [[]],
  );
  const folder = temporaryFolder();
  const near = (path: string) => relative(folder, `deploy/k8s/${path}`);
  const byName = (a, b) => a.name.localeCompare(b.name);

  function render(names: string[]) {
    const components = names.map((name) => near(`components/${name}`));
    const kustomization = { namespace: 'synod', resources: ['base', 'chaos'].map(near), components };
    writeFileSync(join(folder, 'kustomization.yaml'), JSON.stringify(kustomization));
    const manifests = new Manifests(folder);
    for (const { containers, volumes = [] } of podsOf(manifests)) {
      const [{ env, envFrom = [], volumeMounts = [] }] = containers;
      const known = Object.assign({}, ...envFrom.map((it) => manifests.named('ConfigMap', it.configMapRef.name).data));
      for (const { name, value = '' } of env) {
        for (const [, used] of value.matchAll(/\$\((\w+)\)/g)) expect(known, `${names}: ${name}`).toHaveProperty(used);
        known[name] = value;
      }
      const folders = Object.values(known)
        .filter((value) => value.startsWith('/'))
        .map(dirname);
      expect(volumeMounts.map(({ mountPath }) => mountPath)).toEqual(expect.arrayContaining(folders));
      if (known.SYNOD_ENDPOINTS) {
        const secured = [names.some((name) => name.startsWith('tls')), names.includes('users')];
        expect(['SYNOD_TLS_CA' in known, 'SYNOD_USER' in known]).toEqual(secured);
      }
      for (const list of [env, volumes, volumeMounts]) list.sort(byName);
    }
    return manifests.objects;
  }

  for (const names of combinations) {
    const objects = render(names);
    expect(admit(objects)).toMatch(`${objects.length} objects`);
    expect(render(names.toReversed()), `${names}`).toEqual(objects);
  }
}, 300_000);

describe.each(FOLDERS)('%s', (folder) => {
  const manifests = new Manifests(folder);
  const pods = podsOf(manifests);

  test("decodes strictly into Kubernetes' types, and meets restricted Pod Security", () => {
    const objects = manifests.objects.filter((it) => !isForOperator(it));
    expect(admit(objects)).toBe(`${objects.length} objects, ${pods.length} pod templates`);
  });

  test('stays in its namespace, and needs no CRD unless it is for the operator', () => {
    for (const { kind, apiVersion, metadata } of manifests.objects) {
      expect(kind === 'Namespace' ? metadata.name : metadata.namespace).toBe('synod');
      if (!folder.endsWith('prometheus-operator')) expect(apiVersion).toMatch(/^((\w+|[\w.]+\.k8s\.io)\/)?v1$/);
    }
  });

  test('has resources, a read-only root and a numeric user', () => {
    expect(pods).not.toEqual([]);
    for (const pod of pods) {
      expect(pod.securityContext.runAsUser).toBeGreaterThan(0);
      expect(pod.enableServiceLinks).toBe(false);
      for (const { securityContext, resources } of pod.containers) {
        expect(securityContext.readOnlyRootFilesystem).toBe(true);
        expect(resources.requests.cpu && resources.requests.memory && resources.limits.memory).toBeTruthy();
      }
    }
  });

  test('refers only to ConfigMaps that it or the cluster has', () => {
    const names = pods
      .flatMap((pod) => [...(pod.volumes ?? []), ...pod.containers.flatMap(({ envFrom }) => envFrom ?? [])])
      .flatMap((source) => (source.configMap ?? source.configMapRef)?.name ?? []);
    const applied = folder.includes('chaos') ? new Manifests('deploy/k8s', folder) : manifests;
    expect(applied.all('ConfigMap').map(({ metadata }) => metadata.name)).toEqual(expect.arrayContaining(names));
  });
});

describe.each(CLUSTERS)('the cluster of %s', (folder) => {
  const manifests = new Manifests(folder);
  const setOf = (role) => manifests.named('StatefulSet', `synod-${role}`).spec;
  const labelsOf = (role) => setOf(role).template.metadata.labels;
  const rolesIn = (selector) => ROLES.filter((role) => selects(selector, labelsOf(role)));

  test('has the stated size, and its member lists and addresses name exactly its pods', () => {
    expect(ROLES.map((role) => setOf(role).replicas)).toEqual(/small|kind/.test(folder) ? [3, 2, 2] : [5, 3, 3]);
    const { data } = manifests.named(
      'ConfigMap',
      setOf('learner').template.spec.containers[0].envFrom[0].configMapRef.name,
    );
    for (const role of ROLES) {
      const names = Array.from({ length: setOf(role).replicas }, (_, index) => `synod-${role}-${index}`);
      const members = names.map((name) => `${name}=${name}:2380`);
      expect(data[`SYNOD_${role.toUpperCase()}S`]).toBe(members.join(','));
      const services = manifests.all('Service').filter(({ metadata }) => metadata.name.startsWith(`synod-${role}-`));
      expect(
        services.map(({ metadata, spec }) => [metadata.name, spec.selector, spec.publishNotReadyAddresses]),
      ).toEqual(names.map((name) => [name, { 'statefulset.kubernetes.io/pod-name': name }, true]));
    }
  });

  test.each(ROLES)('can start, spreads and limits the disruption of every %s', (role) => {
    const { serviceName, podManagementPolicy, selector, template } = setOf(role);
    const service = manifests.named('Service', serviceName).spec;
    const budget = manifests.named('PodDisruptionBudget', `synod-${role}`).spec;
    const spreads = template.spec.affinity.podAntiAffinity.preferredDuringSchedulingIgnoredDuringExecution.map(
      (it) => it.podAffinityTerm,
    );
    expect(podManagementPolicy).toBe('Parallel');
    expect(service).toMatchObject({ clusterIP: 'None', publishNotReadyAddresses: true });
    const { replicas } = setOf(role);
    const kept = budget.minAvailable
      ? Math.ceil((replicas * Number.parseInt(budget.minAvailable, 10)) / 100)
      : replicas - budget.maxUnavailable;
    const needed = role === 'acceptor' ? Math.floor(replicas / 2) + 1 : 1;
    // Pods with volumes stay down after an eviction, so as many must be let go as one node may hold.
    const onOneNode = template.spec.topologySpreadConstraints.at(-1).maxSkew;
    expect(kept).toBeGreaterThanOrEqual(needed);
    expect(replicas - kept).toBeGreaterThanOrEqual(role === 'proposer' ? 1 : onOneNode);
    expect(spreads.map((it) => it.topologyKey)).toEqual(['topology.kubernetes.io/zone', 'kubernetes.io/hostname']);
    const selectors = [
      selector,
      { matchLabels: service.selector },
      budget.selector,
      ...[...spreads, ...(template.spec.topologySpreadConstraints ?? [])].map((it) => it.labelSelector),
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

test("the chaos Job may list pods, kill and delete Synod's, and delete volumes only if it is to wipe them", () => {
  const sets = new Manifests('deploy/k8s').all('StatefulSet');
  const namesOf = ({ metadata, spec }) => Array.from({ length: spec.replicas }, (_, at) => `${metadata.name}-${at}`);
  const claims = sets.filter(({ spec }) => spec.volumeClaimTemplates).flatMap(namesOf);
  const rulesOf = (folder) =>
    new Manifests(folder)
      .named('Role', 'synod-chaos')
      .rules.map(({ verbs, resources, resourceNames }) => [`${verbs} ${resources}`, resourceNames?.toSorted()]);
  const onPods = [
    ['list pods', undefined],
    ['delete pods', sets.flatMap(namesOf).sort()],
    ['get,create pods/exec', sets.flatMap(namesOf).sort()],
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
