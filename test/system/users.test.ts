import { readFileSync, writeFileSync } from 'node:fs';
import { request } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { Etcd3 } from 'etcd3';
import { expect, onTestFinished, test } from 'vitest';
import { createAuthority } from '../support/certificates.js';
import { startProgram, synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { SMALL, startCluster } from '../support/cluster.js';
import { pinnedTool } from '../support/etcd-releases.js';
import { etcdctlAt } from '../support/etcdctl.js';
import { connect as connectPlainly } from '../support/local-learner.js';
import { openPage } from '../support/page.js';
import {
  BAD_TOKEN,
  DENIED,
  guard,
  holding,
  logIn,
  NO_USER,
  outcomeOf,
  permission,
  ROOT,
  rootPasswordFlags,
} from '../support/users.js';
import { eventually } from '../support/writer.js';
import { throughLeaderKill } from './etcd/leader.js';

const LONG_MS = 240_000;
const untilLevel2 = (client) => eventually(async () => expect((await client.status()).level).toBe(2));

test('etcdctl manages users, and it and npm etcd3 work with passwords', { timeout: LONG_MS }, async () => {
  const program = await pinnedTool('etcdctl');
  const cluster = await startCluster(SMALL);
  await untilLevel2(connect(cluster));
  const etcdctl = async (user: string, line: string) => {
    const flags = [`--endpoints=${cluster.endpoints}`, '--dial-timeout=20s', '--command-timeout=20s', `--user=${user}`];
    const { code, stdout, stderr } = await startProgram(program, [...flags, ...line.split(' ')]).finished;
    return code === 0 ? stdout.trim() : `failed: ${stderr}`;
  };
  const setUp = ['user add root:top', 'user add app:one', 'role add app', 'user grant-role app app'];
  for (const line of [...setUp, 'role grant-permission app --prefix readwrite app/', 'auth enable']) {
    expect(await etcdctl('', line)).not.toMatch(/^failed/);
  }
  expect(await etcdctl('app:one', 'put app/k 1')).toBe('OK');
  expect(await etcdctl('app:one', 'role get app')).toMatch(/KV Write:\s+\[app\/, app0\) \(prefix app\/\)/);
  expect(await etcdctl('app:one', 'lock app/mutex true')).toBe('');
  expect(await etcdctl('app:one', 'put other 1')).toContain(DENIED);
  expect(await etcdctl('app:one', 'user list')).toContain(DENIED);
  expect(await etcdctl('app:two', 'get app/k')).toContain('invalid user ID or password');
  expect(await etcdctl('', 'get app/k')).toContain(NO_USER);
  expect(await etcdctl('root:top', 'user list')).toBe('app\nroot');
  expect(await etcdctlAt(cluster.endpoints, '--user=app:one').run('get', 'app/k')).toBe('app/k\n1');

  const npm = new Etcd3({ hosts: cluster.endpoints, auth: { username: 'app', password: 'one' } });
  onTestFinished(() => npm.close());
  const watcher = await npm.watch().prefix('app/').create();
  const seen = new Promise((resolve) => watcher.on('put', ({ value }) => resolve(`${value}`)));
  await npm.lock('app/lock').do(() => npm.get('app/k').string());
  expect(await seen).toBe('');
  await watcher.cancel();
  await expect(npm.get('other').string()).rejects.toThrow(DENIED);
  // Setting the same password ends the token, so the client has to log in again.
  await connect(cluster, { user: 'root', password: 'top' }).users.setPassword('app', 'one');
  expect(await npm.get('app/k').string()).toBe('1');
});

test('a token works at every learner, through restarts, an election, a snapshot and a recovery', {
  timeout: LONG_MS,
}, async () => {
  const flags = { acceptor: ['--retain', '1MiB'], learner: [] };
  const cluster = await startCluster({ flags, logLevel: 'debug' });
  await untilLevel2(connect(cluster));
  const learners = cluster.endpoints.map(connectPlainly);
  const { addUser, root } = await guard(learners[0]);
  const { token } = await addUser('ann', permission('READWRITE', 'k'));
  const expectTheSameEverywhere = async () => {
    for (const learner of learners) {
      await eventually(() => holding(learner, token).kv('Put', 'k'));
      expect(await outcomeOf(holding(learner, token).kv('Put', 'other'))).toBe(DENIED);
      expect(await outcomeOf(holding(learner, '').kv('Range', 'k', { serializable: true }))).toBe(NO_USER);
    }
  };
  await expectTheSameEverywhere();
  await throughLeaderKill(cluster, () => cluster.restart('learner-0'), ROOT);
  await expectTheSameEverywhere();

  const client = connect(cluster, ROOT);
  for (let index = 0; index < 8; index++) await client.put('large', Buffer.alloc(1_000_000));
  await eventually(async () => {
    await client.put('large', '');
    for (const acceptor of cluster.ofRole('acceptor')) expect(acceptor.logTail().includes('"trimmed"')).toBe(true);
  });
  await cluster.wipe('learner-1');
  await expectTheSameEverywhere();
  expect(cluster.process('learner-1').logTail()).toContain('loaded a snapshot');

  for (const name of ['acceptor-1', 'acceptor-2', 'learner-0']) await cluster.kill(name);
  for (const name of ['acceptor-1', 'acceptor-2', 'learner-0']) await cluster.wipe(name);
  const recover = (learner) => outcomeOf(learner.call('synod.v1.ClusterService/Recover', { confirmed: false }));
  await eventually(async () => expect(await recover(learners[0])).toMatch(/yet to learn the users/));
  expect(await recover(learners[1])).toBe(NO_USER);
  const asRoot = { endpoints: cluster.endpoints, env: { SYNOD_PASSWORD: ROOT.password } };
  await eventually(async () =>
    expect((await synod(['recover', '--yes', '--user', 'root'], asRoot)).stdout).toMatch(/Recovered/),
  );
  await cluster.waitUntilReady();
  await expectTheSameEverywhere();

  // The way back from a lost password.
  flags['learner-1'] = rootPasswordFlags('found again');
  await cluster.restart('learner-1');
  await eventually(() => logIn(learners[0], 'root', 'found again'));
  expect(await outcomeOf(root.kv('Range', 'k'))).toBe(BAD_TOKEN);
  await expectTheSameEverywhere();

  const pages = cluster.processes.map(async ({ metrics }) => (await fetch(`http://${metrics}/metrics`)).text());
  const shown = [...(await Promise.all(pages)), ...cluster.processes.map((each) => each.logTail())].join();
  for (const secret of ["'s secret", 'found again', token.split('.').at(-1), '$2b$'])
    expect(shown.includes(secret), secret).toBe(false);
});

test("a certificate's common name is the user over gRPC, and never in the gateway", { timeout: LONG_MS }, async () => {
  const { ca, issue } = createAuthority('clients');
  const server = issue('root');
  const learner = ['--tls-cert', server.cert, '--tls-key', server.key, '--tls-client-ca', ca, ...rootPasswordFlags()];
  const cluster = await startCluster({ ...SMALL, flags: { learner } });
  const tlsOf = (name: string) => {
    const { cert, key } = issue(name);
    return { ca: readFileSync(ca), cert: readFileSync(cert), key: readFileSync(key) };
  };
  const [annTls, strangerTls] = [tlsOf('ann'), tlsOf('stranger')];
  // A token counts before a certificate.
  const root = connect(cluster, { ...ROOT, tls: strangerTls });
  await root.users.add('ann', null);
  await root.roles.add('writers');
  await root.roles.grant('writers', 'write', { keys: 'k' });
  await root.users.grant('ann', 'writers');

  const ann = connect(cluster, { tls: annTls });
  await ann.put('k', 'v');
  await expect(ann.get('k')).rejects.toThrow(/permission denied/);
  await expect(connect(cluster, { tls: strangerTls }).status()).rejects.toThrow(/permission denied/);
  const reply = await new Promise<string>((resolve, reject) => {
    const options = { ...annTls, method: 'POST', agent: false };
    const post = request(`https://${cluster.endpoints[0]}/v3/kv/put`, options, (response) => resolve(text(response)));
    post.on('error', reject).end('{"key": "aw=="}');
  });
  expect(reply).toContain(NO_USER);
});

test("the manual's commands work as they are written", { timeout: LONG_MS }, async () => {
  const cluster = await startCluster(SMALL);
  await untilLevel2(connect(cluster));
  const page = openPage('docs/users.md', { endpoints: cluster.endpoints, env: { SYNOD_TIMEOUT: '30s' } });
  for (const name of ['root', 'alice']) writeFileSync(join(page.cwd, `${name}.txt`), `${name}'s secret\n`);
  await page.run('Turn it on');
  await page.run('Give a team its share');
  expect(page.notRun()).toEqual([]);
  expect((await connect(cluster, ROOT).get('payments/limit')).text).toBe('100');
  await expect(connect(cluster).get('payments/limit')).rejects.toThrow();
});
