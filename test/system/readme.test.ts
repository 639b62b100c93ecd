import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { copySources, offerPrebuiltSqlite } from '../support/checkout.js';
import { startProgram } from '../support/cli.js';
import { freePorts, temporaryFolder } from '../support/cluster.js';
import { eventually } from '../support/writer.js';

const blocks = (language) =>
  [...readFileSync('README.md', 'utf8').matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 'gs'))].map(
    ([, code]) => code,
  );

test("in a new clone the README's commands and code work, and Ctrl-C leaves no process behind", async () => {
  const [start, session] = blocks('sh');
  const [port, data] = [await freePorts(), temporaryFolder()];
  const env = { SYNOD_PORT: String(port), SYNOD_DATA: data, ETCDCTL_ENDPOINTS: `127.0.0.1:${port + 1}` };
  const installing = { ...offerPrebuiltSqlite(), npm_config_prefer_offline: 'true' };
  const options = { cwd: copySources(), env: { ...env, ...installing }, endpoints: [`127.0.0.1:${port}`] };
  // The block's other command, npm test, is run by .ci/run.
  const dev = startProgram('bash', ['-c', start.split('\n')[0]], { ...options, detached: true });
  try {
    await dev.waitFor(/is ready/, 100_000);
    const shell = await startProgram('bash', ['-e', '-O', 'expand_aliases', '-c', session], options).finished;
    expect(shell).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/hello.*greeting\nhello.*0\n.*alice.*healthy/s),
    });
    // client-package.test.ts installs that package, which has the same exports.
    const code = blocks('js')[0].replace('synod-client', 'synod').replace('127.0.0.1:2379', options.endpoints[0]);
    const program = await startProgram(process.execPath, ['--input-type=module', '-e', code], options).finished;
    expect(program).toMatchObject({ code: 0, stdout: 'hello 1\n' });
  } finally {
    process.kill(-dev.child.pid, 'SIGINT');
  }
  await dev.finished;
  const { processes } = JSON.parse(readFileSync(join(data, 'cluster.json'), 'utf8'));
  expect(processes).toHaveLength(7);
  for (const { pid } of processes) await eventually(() => expect(() => process.kill(pid, 0)).toThrow(/ESRCH/));
});
