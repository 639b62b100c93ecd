// What happens to a cluster with no operator, in the overlay for three zones.
import { expect, test } from 'vitest';
import { sharedDeployment, viaService } from './support/deployment.js';
import { get, isReady, kubectl, pods, until } from './support/kubectl.js';
import { crash, cut, NODES, onNode } from './support/machines.js';
import { underLoad } from './support/under-load.js';

const RESUME_MS = 12_000;

const leader = async () => (await viaService((client) => client.status())).leader;
const nodeOf = async (pod: string) => (await get('pod', pod)).spec.nodeName;

sharedDeployment('deploy/k8s/overlays/zones');

/** Keeps the leader's node away until Kubernetes has noticed, which is the longest that the Service leads there. */
async function withoutNode(name: string, harm: typeof cut, meanwhile = async (_node: string) => {}) {
  const node = await nodeOf(await leader());
  const { failed } = await underLoad(name, async () => {
    const bringBack = await harm(node);
    await until(async () => expect(isReady(await get('node', node))).toBe(false));
    await viaService((client) => client.put('written', `without ${node}`));
    expect(await nodeOf(await leader())).not.toBe(node);
    await meanwhile(node);
    await bringBack();
  });
  expect(failed).toEqual([]);
}

test('a zone takes no third pod of a role', async () => {
  const perNode = async (role) => {
    const placed = (await pods(role)).map(({ spec }) => spec.nodeName);
    return NODES.map((node) => placed.filter((each) => each === node).length).sort();
  };
  expect(await perNode('acceptor')).toEqual([1, 2, 2]);
  // With all nodes in one zone, only the limit for zones can keep a third proposer out.
  const zones = (await get('nodes')).items.map(({ metadata }) => metadata.labels['topology.kubernetes.io/zone']);
  const label = (node, zone) => kubectl('label', 'node', node, `topology.kubernetes.io/zone=${zone}`, '--overwrite');
  try {
    for (const node of NODES) await label(node, zones[0]);
    await kubectl('delete', 'pod', 'synod-proposer-2');
    await until(async () =>
      expect((await get('pod', 'synod-proposer-2')).status.conditions[0].message).toMatch(/topology spread/),
    );
  } finally {
    for (const [index, node] of NODES.entries()) await label(node, zones[index]);
  }
  await until(async () => expect(isReady(await get('pod', 'synod-proposer-2'))).toBe(true));
});

test('writes resume in time after all acceptors are deleted', async () => {
  const { longestPauseMs } = await underLoad('deleting all acceptors', () =>
    kubectl('delete', 'pods', '--selector=app.kubernetes.io/component=acceptor', '--wait=false'),
  );
  expect(longestPauseMs).toBeLessThan(RESUME_MS);
});

test("no call fails while the leader's node is cut off, and its learner says why it is not ready", () =>
  withoutNode('a cut node', cut, async (node) => {
    const { status } = (await pods('learner')).find(({ spec }) => spec.nodeName === node);
    const probe = `fetch('http://${status.podIP}:2381/readyz').then(async (it) => console.log(it.status, await it.text()))`;
    expect(await onNode(node, process.execPath, '-e', probe)).toMatch(/^503 no quorum/);
  }));

test("no call fails when the leader's node crashes", () => withoutNode('a crashed node', crash));
