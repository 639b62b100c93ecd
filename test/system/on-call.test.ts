import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startSynod, synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { sharedCluster, temporaryFolder } from '../support/cluster.js';
import { eventually } from '../support/writer.js';

const cluster = sharedCluster({ acceptors: 3, proposers: 1, learners: 2 });
const run = (line: string, ...more: string[]) => synod([...line.split(' '), ...more], cluster());
const start = (line: string, script: string) => startSynod([...line.split(' '), '--', 'sh', '-c', script], cluster());

test('a locked command gets a token, holds the others off, and passes on signals and its exit code', async () => {
  const first = start('lock job --holder first', 'trap "exit 7" TERM; echo $SYNOD_LOCK_TOKEN; sleep 600 & wait');
  await first.waitFor(/^\d+\n/);
  const second = start('lock job --holder second', 'echo $SYNOD_LOCK_TOKEN');
  await eventually(async () => expect((await connect(cluster()).inspect.locks()).locks[0].waiting).toBe(1));
  expect((await run('locks')).stdout).toMatch(/\njob +holds .* first\njob +waits .* second\n/);
  expect(await run('lock job --no-wait -- echo ran')).toMatchObject({ code: 1, stdout: '' });
  expect(await run('lock job --wait 1s --busy-exit-code 9 -- echo ran')).toMatchObject({ code: 9, stdout: '' });

  first.child.kill('SIGTERM');
  expect((await first.finished).code).toBe(7);
  const { code, stdout } = await second.finished;
  expect([code, Number(stdout) > Number(first.stdout())]).toEqual([0, true]);
  expect((await run('lock job --no-wait -- no-such-program')).code).toBe(127);
});

// `finished` waits for the end of the output, and so for every process that has it open.
test('the command and its children end when the lock is lost, and when synod is killed', async () => {
  const stubborn = 'trap "" TERM; sleep 600 & echo $SYNOD_LOCK_KEY; wait';
  const [robbed, killed] = ['robbed', 'killed'].map((name) => start(`lock ${name} --grace 100ms`, stubborn));
  await Promise.all([robbed.waitFor(/robbed\/\w+\n/), killed.waitFor(/killed\/\w+\n/)]);
  await connect(cluster()).delete(robbed.stdout().trim());
  expect(await robbed.finished).toMatchObject({ code: 4, stderr: expect.stringContaining('was lost') });
  killed.child.kill('SIGKILL');
  expect((await killed.finished).signal).toBe('SIGKILL');
});

test('the listings hear every learner, and a log drops entries by age', async () => {
  const client = connect({ endpoints: [cluster().endpoints[1]] });
  const lease = await client.lease(60);
  await lease.renew();
  await client.put('big/\x1b', 'x'.repeat(50_000), { lease });
  await client.log('aging').append('entry');
  const atFirst = (line: string) => synod(line.split(' '), { endpoints: [cluster().endpoints[0]] });
  const { leases } = JSON.parse((await atFirst('leases big/ --cluster --json')).stdout);
  expect(leases).toMatchObject([{ lease: String(lease.id), renewedBy: { agent: expect.stringContaining('synod') } }]);
  expect((await atFirst('clients')).stderr).toContain('lacks the clients of learner-1');
  expect((await run('space --depth 2')).stdout).toMatch(/^PREFIX.*\nbig\/\\x1b +1 +49[\s\S]*\naging +1 /);
  expect((await run('log retention aging --max-age 1s')).stdout).toMatch(/ 1s\n$/);
  await eventually(async () => expect((await client.log('aging').info()).firstOffset).toBe(1));
});

test('what fails for lack of a learner or a quorum gives the cause, the outcome and the next step', async () => {
  const status = (expected: RegExp) => eventually(async () => expect((await run('status')).stdout).toMatch(expected));
  const options = { endpoints: [cluster().endpoints[0]] };
  const change = () => synod('members quorums --phase1-quorum 3 --timeout 3s'.split(' '), options);
  await cluster().kill('learner-1');
  await status(/^PROBLEM +learner-1 at .* is down.*\nNEXT +Start `synod learner --name learner-1`/);
  expect(await change()).toMatchObject({ code: 3, stderr: expect.stringMatching(/2 learners.*Nothing was changed/) });

  await Promise.all(['acceptor-1', 'acceptor-2'].map((name) => cluster().kill(name)));
  await status(
    /^PROBLEM +no quorum.*\nNEXT +Start `synod acceptor --name acceptor-1`, `synod acceptor --name acceptor-2`/,
  );
  expect(await change()).toMatchObject({ code: 3, stderr: expect.stringMatching(/no quorum.*Nothing was changed/) });
  const backup = await synod(['backup', join(temporaryFolder(), 'file'), '--timeout', '1s'], options);
  expect(backup.stderr).toMatch(/no quorum: 1 of 3[\s\S]*synod acceptor[\s\S]*--stale/);
  expect((await synod(['slow'], options)).stdout).toMatch(/change_membership +- +UNAVAILABLE/);
});
