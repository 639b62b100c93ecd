import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Etcd3, EtcdLockFailedError } from 'etcd3';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startProgram } from '../../support/cli.js';
import { connect } from '../../support/client.js';
import { sharedCluster } from '../../support/cluster.js';
import { etcdctlAt } from '../../support/etcdctl.js';
import { eventually } from '../../support/writer.js';
import { throughLeaderKill } from './leader.js';

// Each client does its ordinary work, and holds a lock, a seat and a watch while Synod's leader is killed.

describe.each(['classic', 'fast', 'auto'] as const)('in %s mode', (mode) => {
  const cluster = sharedCluster({ mode });

  it('etcdctl works', async () => {
    const { run, start } = etcdctlAt(cluster().endpoints);
    const { revision } = JSON.parse(await run('put', 'ctl/a', '1', '-w', 'json')).header;
    const watch = start(['watch', '--prefix', 'ctl/', `--rev=${revision}`]);
    const txn = await start(['txn'], 'value("ctl/a") = "1"\n\nput ctl/a 2\n\nput ctl/a wrong\n\n').finished;
    expect(txn.stdout).toContain('SUCCESS');
    expect(await run('get', 'ctl/a', `--rev=${revision}`)).toBe('ctl/a\n1');
    const [, lease] = (await run('lease', 'grant', '60')).split(' ');
    await run('put', 'ctl/b', 'leased', `--lease=${lease}`);

    const contend = async (...args: string[]) => {
      const holder = start([...args, ...(args[0] === 'elect' ? ['first'] : [])]);
      await holder.waitFor(new RegExp(`${args[1]}/`));
      const rival = start([...args, ...(args[0] === 'elect' ? ['second'] : [])]);
      await eventually(async () =>
        expect((await run('get', '--prefix', '--keys-only', args[1])).split(/\s+/)).toHaveLength(2),
      );
      return { holder, rival, name: args[1] };
    };
    const contests = await Promise.all([contend('lock', 'mutex'), contend('elect', 'seat')]);
    const observer = start(['elect', '--listen', 'seat']);
    await observer.waitFor(/first/);

    await throughLeaderKill(cluster(), () => run('put', 'ctl/c', 'through'));

    expect(await run('lease', 'keep-alive', '--once', lease)).toContain('TTL(60)');
    expect(await run('lease', 'timetolive', '--keys', lease)).toContain('attached keys([ctl/b])');
    expect(await run('lease', 'list')).toContain(lease);
    await run('lease', 'revoke', lease);
    expect(await run('del', '--prefix', 'ctl/')).toBe('2');
    await watch.waitFor(/DELETE\nctl\/c/);
    expect(watch.stdout().trim().split(/\s+/).join(' ')).toBe(
      'PUT ctl/a 1 PUT ctl/a 2 PUT ctl/b leased PUT ctl/c through DELETE ctl/b DELETE ctl/a DELETE ctl/c',
    );
    for (const { holder, rival, name } of contests) {
      expect([holder.child.exitCode, rival.child.exitCode, rival.stdout()]).toEqual([null, null, '']);
      holder.child.kill('SIGINT');
      await rival.waitFor(new RegExp(`${name}/`));
    }
    await observer.waitFor(/second/);
    await run('compaction', `${revision + 1}`);
    expect((await start(['get', 'ctl/a', `--rev=${revision}`]).finished).stderr).toContain('has been compacted');
  });

  it("npm's etcd3 works", async () => {
    const [first, second] = cluster().endpoints.map((hosts) => new Etcd3({ hosts }));
    onTestFinished(() => [first, second].forEach((client) => void client.close()));
    const space = first.namespace('npm/');
    await space.put('a').value('1');
    expect((await space.if('a', 'Value', '==', '1').then(space.put('b').value('2')).commit()).succeeded).toBe(true);
    expect(await second.getAll().prefix('npm/').strings()).toEqual({ 'npm/a': '1', 'npm/b': '2' });

    const counted: number[] = [];
    const watcher = await second.watch().key('npm/count').create();
    watcher.on('put', ({ value }) => counted.push(Number(value)));
    const lease = first.lease(10);
    const lost: unknown[] = [];
    lease.on('lost', (error) => lost.push(error));
    await lease.put('npm/leased').value('x');
    const lock = await first.lock('npm/lock').acquire();
    const holder = await first.election('npm').campaign('first').wait();
    const rival = second.election('npm').campaign('second');
    const elected = once(rival, 'elected');

    const increment = (client: Etcd3) =>
      client.stm({ retries: 1000 }).transact(async (stm) => {
        await stm.put('npm/count').value(((await stm.get('npm/count').number()) ?? 0) + 1);
      });
    await throughLeaderKill(cluster(), () =>
      Promise.all(
        [first, second].map(async (client) => {
          for (let count = 0; count < 15; count++) await increment(client);
        }),
      ),
    );

    await eventually(() => expect(counted).toEqual(Array.from({ length: 30 }, (_, index) => index + 1)));
    await watcher.cancel();
    await expect(second.lock('npm/lock').acquire()).rejects.toBeInstanceOf(EtcdLockFailedError);
    await lock.release();
    expect(await second.lock('npm/lock').do(() => 'held')).toBe('held');
    expect(await second.election('npm').leader()).toBe('first');
    await holder.resign();
    await elected;
    expect(await first.election('npm').leader()).toBe('second');
    await rival.resign();
    expect([(await lease.keepaliveOnce()).TTL, lost]).toEqual(['10', []]);
    await lease.revoke();
    expect(await second.get('npm/leased').exists()).toBe(false);
  });

  it('python3-etcd3 works', async () => {
    const script = fileURLToPath(new URL('python-etcd3.py', import.meta.url));
    const python = startProgram('/usr/bin/python3', [script, ...cluster().endpoints.map((each) => each.split(':')[1])]);
    await python.waitFor(/holding/);
    await throughLeaderKill(cluster(), async () => {});
    await connect(cluster()).put('/py/go', 'now');
    expect(await python.finished).toMatchObject({
      code: 0,
      stdout: 'holding\ndone\n',
      stderr: expect.not.stringContaining('Traceback'),
    });
  });
});
