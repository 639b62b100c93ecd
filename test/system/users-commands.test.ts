import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { CLI_PATH } from '../../lib/cluster/service-process.js';
import { startProgram, startSynod, synod } from '../support/cli.js';
import { freePorts, SMALL, startCluster, temporaryFolder } from '../support/cluster.js';

function fileWith(text: string) {
  const file = join(temporaryFolder(), 'password');
  writeFileSync(file, text);
  return file;
}

/** Runs commands with these variables, and gives what one that must succeed printed. */
function shell(endpoints: string[], env = {}) {
  const attempt = (line: string, more = {}) =>
    synod(line.split(' '), { endpoints, env: { SYNOD_TIMEOUT: '30s', ...env, ...more } });
  const run = async (line: string, more = {}) => {
    const { code, stdout, stderr } = await attempt(line, more);
    expect(code, `${line}: ${stderr}`).toBe(0);
    return stdout.trim();
  };
  return { attempt, run };
}

it('manages users and roles, and runs the other commands as a user', { timeout: 180_000 }, async () => {
  const { endpoints } = await startCluster(SMALL);
  const nobody = shell(endpoints);
  const root = shell(endpoints, { SYNOD_USER: 'root', SYNOD_PASSWORD_FILE: fileWith('top secret\r\n') });
  const ann = shell(endpoints, { SYNOD_USER: 'ann', SYNOD_PASSWORD: 'hers' });
  expect(await nobody.attempt('user add root')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('SYNOD_NEW_PASSWORD'),
  });
  await nobody.run('user add root', { SYNOD_NEW_PASSWORD: 'top secret' });
  await nobody.run('user grant root root');
  await nobody.run('auth enable');
  await root.run(`user add ann --new-password-file ${fileWith('hers')}`);
  await root.run('role add team');
  await Promise.all([
    root.run('role grant team readwrite keys synod-bench/ --prefix'),
    root.run('role grant team read logs events'),
    root.run('user grant ann team'),
  ]);
  expect(JSON.parse(await ann.run('role get team --json')).grants).toEqual([
    { access: 'readwrite', on: 'keys', prefix: 'synod-bench/' },
    { access: 'read', on: 'logs', name: 'events' },
  ]);

  const bench = await ann.run('bench put --duration 200ms --in-flight 2 --keys 5 --json');
  expect(JSON.parse(bench)).toMatchObject({ errors: 0 });
  const backup = join(temporaryFolder(), 'backup');
  const refusals = await Promise.all([
    nobody.attempt('status'),
    ann.attempt('log append events v'),
    ann.attempt(`backup ${backup}`),
    ann.attempt('status', { SYNOD_PASSWORD: 'a wrong guess' }),
    nobody.attempt('--user ann:hers status'),
  ]);
  expect(refusals.map(({ code, stderr }) => `${code} ${stderr}`)).toEqual(
    [/^3 .*no user was given/, /^3 .*denied/, /^3 .*denied/, /^3 .*invalid user ID/, /^2 .*only a name/].map((words) =>
      expect.stringMatching(words),
    ),
  );
  expect(refusals.map(({ stderr }) => stderr).join()).not.toMatch(/hers|a wrong guess/);

  await Promise.all([root.run(`backup ${backup}`), root.run(`backup ${backup}.stale --stale`)]);
  const fresh = await startCluster({ ...SMALL, flags: { learner: [`--root-password-file=${fileWith('new')}`] } });
  await shell(fresh.endpoints, { SYNOD_USER: 'root', SYNOD_PASSWORD: 'new' }).run(`restore ${backup}`);
  expect(await shell(fresh.endpoints, { SYNOD_USER: 'ann', SYNOD_PASSWORD: 'hers' }).run('user get ann')).toBe('team');
});

it('runs synod dev with authentication on, and asks a terminal for passwords without showing them', async () => {
  const port = await freePorts();
  const sizes = ['--acceptors=1', '--proposers=1', '--learners=1'];
  const env = { SYNOD_ROOT_PASSWORD_FILE: fileWith('top secret') };
  const dev = startSynod(['dev', '--data', temporaryFolder(), `--port=${port}`, ...sizes], { env });
  await dev.waitFor(/Synod is ready/);
  expect(dev.stdout()).toContain('--user root');

  const endpoints = [`127.0.0.1:${port}`];
  const terminal = startProgram(
    'script',
    ['-qec', `${process.execPath} ${CLI_PATH} user add ann --user root`, '/dev/null'],
    {
      endpoints,
      interactive: true,
    },
  );
  for (const [prompt, answer] of [
    [/Password of root: $/, 'top secret'],
    [/New password of ann: $/, 'her secret'],
    [/again: $/, 'her secret'],
  ] as const) {
    await terminal.waitFor(prompt);
    terminal.child.stdin.write(`${answer}\r`);
  }
  expect(await terminal.finished).toMatchObject({ code: 0, stdout: expect.not.stringContaining('secret') });
  await shell(endpoints, { SYNOD_USER: 'ann', SYNOD_PASSWORD: 'her secret' }).run('status');
  dev.child.kill('SIGINT');
  await dev.finished;
});
