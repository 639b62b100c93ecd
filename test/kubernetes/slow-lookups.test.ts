import { createSocket } from 'node:dgram';
import { once, setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { deploy, ownNamespace, untilHealthy, viaService } from './support/deployment.js';
import { get, kubectl, overlay, until } from './support/kubectl.js';

const CONTROL_PLANE = '192.168.77.1';
const CLUSTER_DNS = '10.96.0.10';

/** Passes queries on to the cluster's DNS: late, and never those that name one of `ignored`. */
async function startRelay() {
  const harm = { delayMs: 0, ignored: [] as string[] };
  const ended = new AbortController();
  const { signal } = ended;
  // Each query in flight listens.
  setMaxListeners(0, signal);
  onTestFinished(() => ended.abort());
  const front = createSocket({ type: 'udp4', signal });
  async function relay(query: Buffer, { address, port }) {
    if (harm.ignored.some((name) => query.includes(name))) return;
    await sleep(harm.delayMs, undefined, { signal });
    const back = createSocket('udp4').unref();
    back.send(query, 53, CLUSTER_DNS);
    const [reply] = await once(back, 'message', { signal }).finally(() => back.close());
    front.send(reply, port, address);
  }
  front.on('message', (query, from) => relay(query, from).catch((error) => signal.aborted || Promise.reject(error)));
  await once(front.bind(53, CONTROL_PLANE), 'listening');
  return harm;
}

/** What the kubelet gives a pod by default, but for the server. */
function askingTheRelay(): string {
  const dnsConfig = {
    nameservers: [CONTROL_PLANE],
    searches: ['synod.svc.cluster.local', 'svc.cluster.local', 'cluster.local'],
    options: [{ name: 'ndots', value: '5' }],
  };
  const patch = [
    { op: 'add', path: '/spec/template/spec/dnsPolicy', value: 'None' },
    { op: 'add', path: '/spec/template/spec/dnsConfig', value: dnsConfig },
  ];
  return overlay({
    resources: ['deploy/k8s'],
    patches: [{ target: { kind: 'StatefulSet' }, patch: JSON.stringify(patch) }],
  });
}

test('new pods find a quorum although every lookup is slow and two never end, and status says so', async () => {
  await ownNamespace();
  const harm = await startRelay();
  await deploy(askingTheRelay());

  const ignored = ['synod-acceptor-0', 'synod-acceptor-1'];
  const replaced = ['synod-learner-2', 'synod-proposer-0', 'synod-proposer-1', 'synod-proposer-2'];
  const old = (await get('pods', ...replaced)).items.map(({ metadata }) => metadata.uid);
  Object.assign(harm, { delayMs: 1500, ignored });
  await kubectl('delete', 'pods', '--wait=false', ...replaced);
  const address = await until(async () => {
    const { items } = await get('pods', ...replaced);
    for (const { metadata, status } of items)
      expect([old.includes(metadata.uid), status.phase]).toEqual([false, 'Running']);
    return items[0].status.podIP;
  });
  const newLearner = { endpoints: [`${address}:2379`], timeoutMs: 60_000 };
  await viaService((client) => client.put('written', 'with slow lookups'), newLearner);
  const { processes } = await viaService((client) => client.status(), newLearner);
  const unknown = processes.filter(({ problem }) => /the lookup of its name (has not ended|failed)/.test(problem));
  expect(unknown.map(({ name }) => name)).toEqual(expect.arrayContaining(ignored));

  Object.assign(harm, { delayMs: 0, ignored: [] });
  await untilHealthy();
});
