import { mkdirSync } from 'node:fs';
import { homedir } from 'node:os';
import { afterEach, expect, it, vi } from 'vitest';
import { temporaryFolder } from '../test/support/cluster.js';
import { buildProgram } from './commands.js';
import { likelyMistakes } from './reaching.js';
import { checkVariables } from './variables.js';

const warnings = vi.hoisted(() => []);
vi.mock('./warnings.js', () => ({ warn: (warning) => warnings.push(warning), sendWarnings() {} }));

const NODE = 'node --name a --data d --peers a=h:1';

function flagsOf(line, variables = {}) {
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
  const args = line.split(' ');
  const program = buildProgram();
  const command = program.commands.find((each) => each.name() === args[0]).action(() => undefined);
  checkVariables(program);
  program.parse(args, { from: 'user' });
  return command.opts();
}

afterEach(() => {
  vi.unstubAllEnvs();
  warnings.length = 0;
});

it.each([
  ['dev', { SYNOD_DATA: 'no-such\r', SYNOD_PORT: '"3000" ', SYNOD_MODE: ' \r' }, { data: 'no-such', port: 3000 }],
  ['dev --data=~/no-such', { SYNOD_LOG_LEVEL: 'WARNING' }, { data: `${homedir()}/no-such`, logLevel: 'warn' }],
  ['dev', { SYNOD_JSON: 'No\r', SYNOD_MODE: 'FAST' }, { json: undefined, mode: 'fast' }],
  [
    'dev',
    { SYNOD_PORT: 'tcp://10.0.0.1:2379', SYNOD_LEARNER_SERVICE_HOST: 'a', SYNOD_PORT_1_TCP: 'b' },
    { port: 2379 },
  ],
  ['dev', { SYNOD_ENDPOINTS: 'for-another-command:1' }, {}],
  ['put k v --ttl 30d', {}, { ttl: 2_592_000 }],
  ['del a --to="b"', {}, { to: '"b"' }],
  [`${NODE} --listen http://:2 --peer-listen :1`, {}, { listen: { host: '0.0.0.0' }, peerListen: { host: '0.0.0.0' } }],
])('takes `%s` with %j quietly', (line, variables, flags) => {
  expect(flagsOf(line, variables)).toMatchObject(flags);
  expect(warnings).toEqual([]);
});

it.each([
  ['dev', { SYNOD_JSON: 'maybe' }, /SYNOD_JSON is "maybe"/],
  [`${NODE} --peers a=https://h:1`, {}, /--peers says https.*--peer-tls-cert/],
  [`${NODE} --listen http://h:1 --tls-cert c`, {}, /--listen says http:.*--tls-cert/],
  [`${NODE} --metrics-listen https://h:1`, {}, /without TLS/],
])('refuses `%s` with %j', (line, variables, cause) => expect(() => flagsOf(line, variables)).toThrow(cause));

it.each([
  ['put k v --ttl 500ms', {}, /500ms is rounded up to 2s/],
  ['put k v\r', {}, /"v\\x0d" ends in a carriage return/],
  ['get k --endpoints a:1 --endpoints=b:1', {}, /only the last counts/],
  ['put k v --ttl 2.5s', {}, /rounded up to 3s/],
  ['get k', { SYNOD_ENDPOINT: 'a:1' }, /SYNOD_ENDPOINT is set.*Did you mean SYNOD_ENDPOINTS\?/],
])('warns of `%s` with %j', (line, variables, warning) => {
  flagsOf(line, variables);
  expect(warnings).toEqual([expect.stringMatching(warning)]);
});

it('stays with a data folder that has a carriage return in its name', () => {
  const data = `${temporaryFolder()}/data\r`;
  mkdirSync(data);
  expect(flagsOf('dev', { SYNOD_DATA: data }).data).toBe(data);
  expect(warnings).toEqual([expect.stringContaining('data\\r" exists')]);
});

it("says that etcdctl's variables are not read, unless Synod was told the same", () => {
  const etcdctl = { ETCDCTL_ENDPOINTS: 'a:1', ETCDCTL_USER: 'root:secret' };
  expect(likelyMistakes(flagsOf('get k', etcdctl), 'connection refused')).toEqual([
    "etcdctl's variables are not read: set SYNOD_ENDPOINTS for ETCDCTL_ENDPOINTS, SYNOD_USER for ETCDCTL_USER.",
  ]);
  expect(likelyMistakes({ endpoints: ['b:1'], user: 'root' }, 'connection refused')).toEqual([]);
});
