import { afterEach, expect, it, vi } from 'vitest';
import { buildProgram } from './commands.js';

const SERVICES = ['acceptor', 'proposer', 'learner', 'node'];

const leavesOf = (command, path = []) =>
  command.commands.length === 0
    ? [[path.join(' '), command]]
    : command.commands.flatMap((child) => leavesOf(child, [...path, child.name()]));
const leaves = leavesOf(buildProgram());

function helpOf(command) {
  let text = '';
  command.configureOutput({ writeOut: (part) => (text += part) }).outputHelp();
  return text;
}

/** The flags that a command would run with. */
function flagsOf(...args) {
  const program = buildProgram();
  const command = program.commands.find((each) => each.name() === args[0]).action(() => undefined);
  program.parse(args, { from: 'user' });
  return command.opts();
}

afterEach(() => void vi.unstubAllEnvs());

it.each(leaves)('%s has an example in its help, and --json unless it is a service', (name, command) => {
  expect(helpOf(command).split(/^Examples?:$/m)[1]).toContain(`synod ${name}`);
  expect(command.options.some(({ long }) => long === '--json')).toBe(!SERVICES.includes(name));
});

it.each([...SERVICES, 'dev'])('every flag of %s has a variable', (name) => {
  const { options } = new Map(leaves).get(name);
  expect(options.filter(({ envVar }) => envVar === undefined)).toEqual([]);
});

it('takes a flag over its variable, and an empty or false variable as unset', () => {
  vi.stubEnv('SYNOD_ENDPOINTS', 'a:1, b:2');
  vi.stubEnv('SYNOD_TIMEOUT', '');
  vi.stubEnv('SYNOD_JSON', 'false');
  vi.stubEnv('SYNOD_PREFIX', '1');
  expect(flagsOf('del', 'k')).toEqual({ endpoints: ['a:1', 'b:2'], timeout: 5000 });
  vi.stubEnv('SYNOD_JSON', '1');
  expect(flagsOf('del', 'k', '--endpoints', 'c:3')).toMatchObject({ endpoints: ['c:3'], json: true });
});
