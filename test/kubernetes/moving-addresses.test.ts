import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { deploy, ownNamespace } from './support/deployment.js';
import { get, kubectl, overlay } from './support/kubectl.js';
import { underLoad } from './support/under-load.js';

test('processes that are listed by names whose addresses change find each other again', async () => {
  await ownNamespace();
  const lists = readFileSync('deploy/k8s/components/small/members.env', 'utf8').match(/^SYNOD_.*/gm);
  const literals = lists.map((list) => list.replace(/(synod-\w+)-\d(?=:)/g, '$&.$1'));
  const configMapGenerator = [{ name: 'synod-members', behavior: 'replace', literals }];
  const { processes } = await deploy(overlay({ resources: ['deploy/k8s/overlays/small'], configMapGenerator }));
  expect(processes[0].address).toBe('synod-acceptor-0.synod-acceptor:2380');

  const moved = ['synod-acceptor-0', 'synod-proposer-0', 'synod-learner-1'];
  const addresses = async () => (await get('pods', ...moved)).items.map(({ status }) => status.podIP);
  const before = await addresses();
  const { failed } = await underLoad('new addresses', () => kubectl('delete', 'pods', ...moved, '--wait=false'));
  expect(failed).toEqual([]);
  expect((await addresses()).filter((address, index) => address === before[index])).toEqual([]);
});
