import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { startProgram } from '../../support/cli.js';
import { connect } from '../../support/client.js';
import { freePorts, SMALL, startCluster, temporaryFolder } from '../../support/cluster.js';
import { outlastLease } from '../../support/leases.js';
import { ROOT, rootPasswordFlags } from '../../support/users.js';
import { eventually, untilHealthy } from '../../support/writer.js';
import { throughLeaderKill } from './leader.js';

/** The least that later versions of Patroni allow. */
const TTL_SECONDS = 20;
const VERSIONS = '/usr/lib/postgresql';
/** PostgreSQL will not run as root. */
const AS_USER = process.getuid() === 0 ? ['--reuid=postgres', '--regid=postgres', '--clear-groups'] : [];

/** One Patroni with a PostgreSQL of its own in a temporary folder, on `port` and the one after it. */
function startServer(name: string, port: number, endpoints: string[], settings = {}) {
  const binaries = join(VERSIONS, readdirSync(VERSIONS).sort().at(-1), 'bin');
  const folder = temporaryFolder();
  chmodSync(folder, 0o777);
  const [database, api] = [`127.0.0.1:${port}`, `127.0.0.1:${port + 1}`];
  const configuration = {
    scope: 'shop',
    name,
    etcd3: { hosts: endpoints, ...settings },
    restapi: { listen: api, connect_address: api },
    watchdog: { mode: 'off' },
    bootstrap: { dcs: { ttl: TTL_SECONDS, loop_wait: 1, retry_timeout: 9 }, initdb: ['no-sync', { auth: 'trust' }] },
    postgresql: {
      listen: database,
      connect_address: database,
      bin_dir: binaries,
      data_dir: join(folder, 'data'),
      pgpass: join(folder, 'pgpass'),
      authentication: { superuser: { username: 'postgres' }, replication: { username: 'replicator' } },
      parameters: { unix_socket_directories: folder, shared_buffers: '16MB' },
      basebackup: { checkpoint: 'fast' },
    },
  };
  const file = join(folder, 'patroni.yml');
  writeFileSync(file, JSON.stringify(configuration));
  const patroni = startProgram('setpriv', [...AS_USER, 'patroni', file], {
    cwd: folder,
    env: { HOME: folder, LC_ALL: 'C' },
    detached: true,
  });
  let killed = false;
  const kill = async () => {
    if (killed) return;
    killed = true;
    // With its group, which holds an initdb or a pg_basebackup. The server has left that group.
    if (patroni.child.exitCode === null) process.kill(-patroni.child.pid, 'SIGKILL');
    const pidFile = join(folder, 'data', 'postmaster.pid');
    const pid = existsSync(pidFile) ? Number.parseInt(readFileSync(pidFile, 'utf8'), 10) : 0;
    if (pid > 0 && existsSync(`/proc/${pid}`)) process.kill(pid, 'SIGQUIT');
    await patroni.finished;
  };
  onTestFinished(async ({ task }) => {
    if (task.result?.state === 'fail')
      console.error(`--- ${name}\n${patroni.stderr().replace(/.* INFO: (Lock owner|no action|waiting).*\n/g, '')}`);
    await kill();
  });
  const sql = (query: string) =>
    execFileSync(join(binaries, 'psql'), ['-XAtq', `postgres://postgres@${database}/postgres`, '-c', query], {
      stdio: 'pipe',
    })
      .toString()
      .trim();
  return { name, sql, kill, log: patroni.stderr };
}

it('Patroni elects a primary, keeps it through the loss of a leader and a learner, and fails over', {
  timeout: 300_000,
}, async () => {
  const cluster = await startCluster();
  const client = connect(cluster);
  // If its first write is applied after Patroni has given up on it, it waits for ever for itself to bootstrap.
  await untilHealthy(client);
  const port = await freePorts();
  const servers = ['one', 'two'].map((name, index) => startServer(name, port + 2 * index, cluster.endpoints));
  const leaderKey = () => client.get('/service/shop/leader');
  const inRecovery = () => servers.map(({ sql }) => sql('select pg_is_in_recovery()'));

  await eventually(() => expect(inRecovery().sort()).toEqual(['f', 't']), 150_000);
  const roles = inRecovery();
  const [primary, standby] = roles[0] === 'f' ? servers : servers.toReversed();
  const elected = await leaderKey();
  expect(elected.text).toBe(primary.name);
  primary.sql('create table orders (id int); insert into orders values (1)');

  await throughLeaderKill(cluster, async () => {});
  await cluster.restart('learner-0');
  await outlastLease(client, TTL_SECONDS);
  expect((await leaderKey()).createRevision).toBe(elected.createRevision);
  expect(inRecovery()).toEqual(roles);
  expect(primary.log()).not.toMatch(/demot/i);
  primary.sql('insert into orders values (2)');
  await eventually(() => expect(standby.sql('select count(*) from orders')).toBe('2'));

  await primary.kill();
  await eventually(async () => expect((await leaderKey())?.text).toBe(standby.name));
  await eventually(() => standby.sql('insert into orders values (3)'));
  expect(standby.sql('select count(*) from orders')).toBe('3');
});

it('Patroni runs with a password and a prefix of its own, and logs in again when its token ends', {
  timeout: 300_000,
}, async () => {
  const cluster = await startCluster({ ...SMALL, flags: { learner: rootPasswordFlags() } });
  const root = connect(cluster, ROOT);
  const password = 'for the shop';
  await root.users.add('patroni', password);
  await root.roles.add('shop');
  await root.roles.grant('shop', 'readwrite', { keys: { prefix: '/service/shop/' } });
  await root.users.grant('patroni', 'shop');
  // Without `use_proxies` this release asks for the members before it logs in, which etcd 3.7 refuses too.
  const server = startServer('one', await freePorts(), cluster.endpoints, {
    username: 'patroni',
    password,
    use_proxies: true,
  });
  await eventually(async () => expect((await root.get('/service/shop/leader'))?.text).toBe('one'), 150_000);

  await root.users.setPassword('patroni', password);
  await root.delete('/service/shop/members/one');
  await eventually(async () => expect(await root.get('/service/shop/members/one')).toBeDefined());
  await eventually(() => expect(server.sql('select pg_is_in_recovery()')).toBe('f'));
});
