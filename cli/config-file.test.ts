import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, it, vi } from 'vitest';
import { temporaryFolder } from '../test/support/cluster.js';
import { buildProgram } from './commands.js';

const REQUIRED = 'name: no\ndata: d\npeers: no=h:1\n';

function fileOf(text) {
  const file = join(temporaryFolder(), 'node.yaml');
  writeFileSync(file, text);
  return file;
}

function flagsOf(...args) {
  const program = buildProgram();
  const command = program.commands.find((each) => each.name() === 'node').action(() => undefined);
  program.parse(['node', ...args], { from: 'user' });
  return command.opts();
}

afterEach(() => void vi.unstubAllEnvs());

it.each([
  'peers: a=h:1, b=h:2',
  'peers: [a=h:1, b=h:2]',
  'peers:\n  - a: h:1\n  - b=h:2',
  '--peers: a = http://h:1/ b=h:2',
  '\ufeffpeers:\r\n  a: h:1 # the first\r\n  b: "h:2"\r',
])('takes peers written as %j', (peers) => {
  const flags = flagsOf('--config', fileOf(`${peers}\nname: a\ndata: d\nawait-restore: True`));
  expect([Object.fromEntries(flags.peers), flags.awaitRestore]).toEqual([{ a: 'h:1', b: 'h:2' }, true]);
});

it('reads UTF-16, and lets a variable turn a switch off', () => {
  const file = fileOf(Buffer.from(`\ufeff${REQUIRED}await-restore: yes`, 'utf16le'));
  expect(flagsOf('--config', file)).toMatchObject({ data: 'd', awaitRestore: true });
  vi.stubEnv('SYNOD_AWAIT_RESTORE', 'no');
  expect(flagsOf('--config', `${file}\r`).awaitRestore).toBeUndefined();
});

it('gives way to flags and variables, wherever they stand, and keeps text as text', () => {
  vi.stubEnv('SYNOD_RETAIN', '3');
  const file = fileOf(`${REQUIRED}retain: 1\nmode: fast\nlog-level: warn`);
  const expected = { name: 'no', retain: 3, mode: 'classic', logLevel: 'debug' };
  expect(flagsOf('--mode=classic', '--config', file, '--log-level=debug')).toMatchObject(expected);
  vi.stubEnv('SYNOD_CONFIG', file);
  expect(flagsOf('--mode=classic', '--log-level=debug')).toMatchObject(expected);
});

it.each([
  [`${REQUIRED}data-dir: x`, /"data-dir" is not a flag of synod node/],
  [`${REQUIRED}retain: much`, /retain is invalid/],
  [`${REQUIRED}await-restore: maybe`, /true or false/],
  [`${REQUIRED}name: again`, /unique/],
  [`${REQUIRED}tls-cert: [a, b]`, /takes one value/],
  [`${REQUIRED}log_level: info\nlog-level: warn`, /log-level is given twice/],
  [Buffer.from('name: a\ndata: caf\xe9', 'latin1'), /line 2 is not UTF-8/],
  [`${REQUIRED}listen: [::1]:2379`, /line 4.*Put quotes/s],
  ['name=a', /lines such as/],
])('names the file and the mistake in %j', (text, cause) => {
  const file = fileOf(text);
  expect(() => flagsOf('--config', file)).toThrow(cause);
  expect(() => flagsOf('--config', file)).toThrow(file);
});
