import { expect, it, vi } from 'vitest';
import { startProgram } from '../support/cli.js';
import { connect } from '../support/client.js';
import { SMALL, sharedCluster } from '../support/cluster.js';

const cluster = sharedCluster(SMALL);
const etcdctl = (...args) =>
  startProgram('etcdctl', ['--endpoints', cluster().endpoints[0], ...args], { env: { ETCDCTL_API: '3' } });
const contenders = (client, name, count) =>
  vi.waitUntil(async () => (await client.range({ prefix: `${name}/` })).count === count, { timeout: 30_000 });

it('shares a lock with etcdctl, in both directions', async () => {
  const client = connect(cluster());
  const ours = await client.lock('mutex');
  const theirs = etcdctl('lock', 'mutex');
  await contenders(client, 'mutex', 2);
  expect(theirs.stdout()).toBe('');
  await ours.release();
  await theirs.waitFor(/^mutex\//);

  await client.lock('mutex/other');
  await expect(client.lock('mutex', { timeoutMs: 500 })).rejects.toMatchObject({ code: 'timeout' });
  theirs.child.kill('SIGINT');
  expect((await client.lock('mutex')).revision).toBeGreaterThan(ours.revision);
});

it('shares an election with etcdctl, in both directions', async () => {
  const election = connect(cluster()).election('chair');
  const theirs = etcdctl('elect', 'chair', 'from-etcdctl');
  await theirs.waitFor(/from-etcdctl/);
  expect((await election.leader()).text).toBe('from-etcdctl');

  const observer = etcdctl('elect', '--listen', 'chair');
  await observer.waitFor(/from-etcdctl/);
  const campaign = election.campaign('from-library');
  theirs.child.kill('SIGINT');
  await campaign;
  await observer.waitFor(/from-library/);
});
