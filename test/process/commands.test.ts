import { randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { startSynod, synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { SMALL, sharedCluster } from '../support/cluster.js';

const cluster = sharedCluster(SMALL);
const options = () => ({ endpoints: cluster().endpoints, env: { SYNOD_TIMEOUT: '30s' } });
const run = (line: string, input?: string | Buffer) => synod(line.split(' '), { ...options(), input });
const json = async (line: string) => JSON.parse((await run(`${line} --json`)).stdout);

describe('keys', () => {
  it('carries bytes from standard input to standard output unchanged', async () => {
    const bytes = Buffer.concat([Buffer.of(0xff, 0), randomBytes(200_000), Buffer.from('\n')]);
    expect((await run('put binary', bytes)).code).toBe(0);
    expect((await run('get binary')).stdoutBytes.equals(bytes)).toBe(true);
    expect(await json('get binary')).toMatchObject({ valueBase64: bytes.toString('base64'), version: 1 });
  });

  it('lists a range with control characters escaped, and deletes it', async () => {
    const client = connect(cluster());
    await Promise.all([client.put('r/a', 'two\nlines'), client.put('r/b', '\x1b[31m'), client.put('s', '')]);
    expect((await run('get --prefix r/')).stdout).toBe('r/a\ttwo\\nlines\nr/b\t\\x1b[31m\n');
    expect(await json('get r/b --to t --keys-only')).toMatchObject([{ key: 'r/b' }, { key: 's' }]);
    expect((await run('del --prefix r/')).stdout).toBe('2\n');
  });

  it('exits 1 for a missing key and a failed condition, and 2 for a bad request', async () => {
    await connect(cluster()).put('taken', 'x');
    const results = await Promise.all([
      run('get missing'),
      run('put --if-absent taken y'),
      synod(['put', '', 'x'], options()),
      synod(['del', '--prefix', ''], options()),
      run('put large', Buffer.alloc(2_000_000)),
    ]);
    expect(results.map(({ code, stdout }) => [code, stdout])).toEqual([1, 1, 2, 2, 2].map((code) => [code, '']));
    expect(results[4].stderr).toContain('1.5 MiB');
    expect((await connect(cluster()).get('taken')).text).toBe('x');
  });

  it('watches', async () => {
    const watch = startSynod(['watch', '--prefix', 'w/', '--limit', '2'], options());
    await watch.waitFor(/Watching/);
    const client = connect(cluster());
    await Promise.all([client.put('w/a', '1'), client.delete('w/a')]);
    expect(await watch.finished).toMatchObject({ code: 0, stdout: 'PUT\tw/a\t1\nDELETE\tw/a\n' });
  });
});

describe('logs and registers', () => {
  it('appends, reads, trims and limits a log', async () => {
    expect((await run('log append l --lines', 'a\n\nc')).stdout).toBe('0\n');
    expect((await run('log append l --expected-offset 0 x')).code).toBe(1);
    expect(await json('log trim l 1')).toMatchObject({ firstOffset: 1, nextOffset: 3 });
    expect((await run('log read l')).stdout).toBe('1\t\n2\tc\n');
    expect(await json('log retention l --max-entries 1')).toMatchObject({ firstOffset: 2 });
  });

  it('ends quietly when the reader of a tail goes away', async () => {
    const log = connect(cluster()).log('tailed');
    await log.append('first');
    const tail = startSynod(['log', 'tail', 'tailed'], options());
    await tail.waitFor(/0\tfirst/);
    tail.child.stdout.destroy();
    await log.append('second');
    expect(await tail.finished).toMatchObject({ code: 0, stderr: '' });
  });

  it("prints a register's chosen value, and exits 1 if it is another's", async () => {
    expect(await run('register read r')).toMatchObject({ code: 1, stdout: '' });
    expect(await run('register write r mine')).toMatchObject({ code: 0, stdout: 'mine' });
    expect(await run('register write r yours')).toMatchObject({ code: 1, stdout: 'mine' });
  });
});

describe('the cluster', () => {
  it('changes the mode and shows it in the status', async () => {
    expect((await run('mode classic')).code).toBe(0);
    await expect
      .poll(() => json('status'), { timeout: 30_000 })
      .toMatchObject({ leader: 'proposer-0', mode: 'classic', healthy: true });
    expect((await run('status')).stdout).toMatch(/^proposer-0 .* leader/m);
  });

  it('adds and removes an acceptor, and gives the reason for a refusal', async () => {
    const { name, peer } = cluster().addAcceptor();
    await expect
      .poll(async () => (await fetch(`http://${cluster().process(name).metrics}/livez`)).ok, { timeout: 30_000 })
      .toBe(true);
    const { epoch } = await json(`members add ${name} ${peer}`);
    expect(await json('members list')).toMatchObject({ epoch, members: [{ name: 'acceptor-0' }, { name }] });
    expect(await run('members remove nobody')).toMatchObject({ code: 1, stderr: expect.stringContaining('nobody') });
    const removed = await run(`members remove ${name} --json`);
    expect(JSON.parse(removed.stdout).epoch).toBeGreaterThan(epoch);
    expect(removed.stderr).toContain('Update --acceptors');
  });

  it.each(['append', 'put', 'get', 'register'])('measures %s', async (work) => {
    const result = await json(`bench ${work} --in-flight 4 --duration 100ms --keys 50`);
    expect(result.errors).toBe(0);
    expect(result.opsPerSecond).toBeGreaterThan(0);
    expect(result.p99Ms).toBeGreaterThanOrEqual(result.p50Ms);
    expect((await connect(cluster()).range({ prefix: result.prefix })).count).toBe(0);
  });
});

describe('mistakes', () => {
  it.each([
    ['get k --endpionts x', {}, /unknown option '--endpionts'\s+\(Did you mean --endpoints/],
    ['bench put --duration 10', {}, /--duration.*needs a unit/],
    ['get k', { SYNOD_TIMEOUT: '5' }, /SYNOD_TIMEOUT.*needs a unit/],
    ['get k --tls-ca missing.pem', {}, /cannot read --tls-ca/],
  ])('names the mistake in: %s', async (line, env, message) => {
    expect(await synod(line.split(' '), { env })).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
  });
});
