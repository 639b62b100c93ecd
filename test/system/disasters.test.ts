// Runs the commands of docs/disasters.md as they are written, each on the disaster that it is for.
// Those for Kubernetes are run by test/kubernetes/disasters-page.test.ts.
import { readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test, vi } from 'vitest';
import { synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { SMALL, startCluster, temporaryFolder } from '../support/cluster.js';
import { openPage } from '../support/page.js';

const LONG_MS = 240_000;
const pages = [];
const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 200 });
const at = (cluster, name) => ({ endpoints: [cluster.process(name).address] });

function pageFor(cluster, options = {}) {
  const learners = cluster.ofRole('learner').map(({ name, address }) => [`${name}:2379`, address]);
  const replace = { ...Object.fromEntries(learners), '/var/lib/synod': cluster.ofRole('learner').at(-1).data };
  const page = openPage('docs/disasters.md', { endpoints: cluster.endpoints, replace, ...options });
  pages.push(page);
  return page;
}

/** The last learner has stored all that was written. */
async function stored(cluster) {
  const { name } = cluster.ofRole('learner').at(-1);
  await connect(at(cluster, name)).get('any');
  await cluster.kill(name, 'SIGTERM');
}

const quorumLost = (cluster, learner) =>
  until(async () => expect((await connect(at(cluster, learner)).status()).problem).toMatch(/lost for good/));

afterAll(() => {
  const neverRun = pages[0].notRun().filter((block) => pages.every((page) => page.notRun().includes(block)));
  expect(neverRun.filter((block) => !block.startsWith('On Kubernetes'))).toEqual([]);
});

test(
  'a recovery keeps what one acceptor and one old learner have, and old folders that return do no harm',
  async () => {
    const cluster = await startCluster();
    const page = pageFor(cluster);
    const client = connect(at(cluster, 'learner-0'));
    await client.put('old', '1');
    expect((await synod(['recover', '--yes'], cluster)).stderr).toMatch(/the quorum is alive/);
    await stored(cluster);
    // The acceptor that stays must have every vote, so it has to be in each quorum.
    await cluster.kill('acceptor-2');
    const { revision } = await client.put('new', '2');
    await client.register('winner').write('alice');

    const lost = cluster.process('acceptor-1');
    await cluster.kill(lost.name);
    const kept = join(temporaryFolder(), 'kept');
    renameSync(lost.data, kept);
    for (const name of ['acceptor-1', 'acceptor-2', 'learner-0']) await cluster.wipe(name);
    cluster.launch('learner-1');
    await quorumLost(cluster, 'learner-1');
    await quorumLost(cluster, 'learner-0');

    expect((await page.run('Save what is left')).stdout).toMatch(/learner-1/);
    const shape = (text) =>
      text
        .replace(/\b[0-9a-f]{16}\b/, 'ID')
        .replace(/(slots?|to) \d+/g, '$1 N')
        .trim();
    const [, example] = /```\n(Cluster .*?)```/s.exec(readFileSync('docs/disasters.md', 'utf8'));
    expect(shape((await page.run('Recover')).stdout)).toBe(shape(example));
    const declined = await synod(['recover'], { endpoints: cluster.endpoints, input: 'no\n' });
    expect([declined.code, declined.stderr]).toEqual([1, expect.stringContaining('Nothing was changed')]);
    await quorumLost(cluster, 'learner-1');

    expect((await page.run('Recover', 1)).stdout).toMatch(/Recovered \d+ slots/);
    await cluster.waitUntilReady();
    for (const name of ['learner-0', 'learner-1']) {
      const fresh = connect(at(cluster, name));
      expect([(await fresh.get('old')).text, await fresh.get('new')]).toMatchObject([
        '1',
        { text: '2', modRevision: revision },
      ]);
      expect((await fresh.register('winner').write('bob')).text).toBe('alice');
      expect((await fresh.put('after', name)).revision).toBeGreaterThan(revision + 1e9);
    }
    expect(readdirSync(cluster.process('acceptor-0').data)).toContain('acceptor.replaced-1.db');

    await cluster.kill(lost.name);
    rmSync(lost.data, { recursive: true });
    renameSync(kept, lost.data);
    cluster.launch(lost.name);
    await until(() => expect(readdirSync(lost.data)).toContain('acceptor.replaced-1.db'));
    await until(async () => expect((await connect(cluster).status()).healthy).toBe(true));
  },
  LONG_MS,
);

test(
  'a learner that returns with more keeps it, and a folder alone can be restored',
  async () => {
    const cluster = await startCluster({ acceptors: 1, proposers: 1, learners: 3 });
    const page = pageFor(cluster, at(cluster, 'learner-0'));
    await connect(at(cluster, 'learner-0')).put('old', '1');
    for (const name of ['learner-0', 'learner-1']) await cluster.kill(name, 'SIGTERM');
    await connect(at(cluster, 'learner-2')).put('late', '2');
    await stored(cluster);
    await cluster.kill('acceptor-0');
    for (const name of ['learner-0', 'learner-1']) cluster.launch(name);
    await cluster.wipe('acceptor-0');
    await quorumLost(cluster, 'learner-0');

    const agreed = await synod(['recover'], { ...at(cluster, 'learner-0'), input: 'yes\n' });
    expect(agreed).toMatchObject({ code: 0, stdout: expect.stringContaining('whatever more is at learner-2') });
    cluster.launch('learner-2');
    await until(async () =>
      expect((await connect(at(cluster, 'learner-2')).status()).problem).toMatch(/which may lack them/),
    );
    expect((await page.run('A learner that returns late')).stdout).toMatch(/late/);
    expect(await connect(at(cluster, 'learner-0')).get('late')).toBeUndefined();
    await cluster.wipe('learner-2');
    await cluster.waitUntilReady();

    await stored(cluster);
    await page.run('Save what is left', 1);
    await cluster.stop();
    const next = await startCluster({ ...SMALL, flags: { learner: ['--await-restore'] } });
    await page.run('Restore', 0, { endpoints: next.endpoints, replace: { 'rescued.synod': 'from-folder.synod' } });
    expect((await connect(next).get('old')).text).toBe('1');
  },
  LONG_MS,
);
