import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadHistory, saveHistory } from '../../tools/chaos/history.js';
import { synod } from '../support/cli.js';
import { temporaryFolder } from '../support/cluster.js';

test('a run passes, and its history fails once it is doctored', async () => {
  const cwd = temporaryFolder();
  const flags = ['--seed=1', '--faults=kill', '--scopes=leader', '--fault-count=1', '--interval=1s'];
  const run = await synod(['chaos', ...flags, '--history=run.json'], { cwd });
  expect(run.code, run.stdout + run.stderr).toBe(0);
  expect(run.stderr).toMatch(/fault 1: kill the leader \(proposer-\d\)/);
  expect(run.stdout).toMatch(/^PASS[\s\S]*Longest outage: [\d.]+ m?s/);
  expect((await synod(['chaos', '--check=run.json'], { cwd })).stdout).toBe(run.stdout);

  const history = loadHistory(join(cwd, 'run.json'));
  const last = history.calls.findLast(({ request }) => request.kind === 'get' && request.result);
  last.request.result = 'forged';
  for (const { logs } of history.contents) Object.values(logs)[0].pop();
  saveHistory(join(cwd, 'doctored.json'), history);

  const doctored = await synod(['chaos', '--check=doctored.json', '--json'], { cwd });
  expect(doctored.code).toBe(1);
  expect(JSON.parse(doctored.stdout)).toMatchObject({
    verdict: 'violation',
    findings: [{ rule: 'order', detail: expect.stringContaining(last.object) }, { rule: 'lost' }],
  });
  expect(readFileSync(join(cwd, 'doctored.json.html'), 'utf8')).toContain('<title>Synod chaos: Violation</title>');
  expect(readFileSync(join(cwd, 'chaos-report.html'), 'utf8')).toContain('<title>Synod chaos: Passed</title>');
  for (const file of ['run.json', 'chaos-report.html']) expect(statSync(join(cwd, file)).mode & 0o777).toBe(0o600);
});

test.each([
  ['--target kubernetes', /needs --namespace/],
  ['--target kubernetes --namespace a/../b', /A namespace has/],
  ['--target kubernetes --namespace synod --faults pause', /cannot be paused/],
  ['--namespace synod', /--namespace is only for --target kubernetes/],
  ['--faults kill,burn', /one of stop, kill, pause, wipe/],
  ['--duration 31m', /a --call-pause of 21ms or more/],
  ['--duration 121m --call-pause 1s', /at most 2h/],
  ['--history a --report a', /would replace the history/],
  ['--report missing/report.html', /cannot write --report/],
])('chaos %s is refused', async (flags, reason) => {
  const cwd = temporaryFolder();
  // Should a refusal ever fail, the command must not find the cluster that the tests themselves run in.
  const { code, stderr } = await synod(['chaos', ...flags.split(' ')], { cwd, env: { KUBERNETES_SERVICE_HOST: '' } });
  expect([code, stderr]).toEqual([2, expect.stringMatching(reason)]);
  expect(existsSync(join(cwd, 'chaos-report.html'))).toBe(false);
});
