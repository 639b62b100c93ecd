// Makes docs/reference.md from the commands' own definitions, which also make their help.
import type { Command, Option } from 'commander';

const SERVICES = ['acceptor', 'proposer', 'learner', 'node'];
const INTRODUCTION = `# Commands and flags

<!-- Written by \`npm run generate:reference\` from the commands' help. -->

[The command line](command-line.md) explains variables, units and exit codes. \`synod COMMAND --help\` also gives examples.`;

/** The commands that do something, as opposed to those that only hold others. */
export const leavesOf = (command: Command): Command[] =>
  command.commands.length === 0 ? [command] : command.commands.flatMap(leavesOf);
export const pathOf = (command: Command): string =>
  `${command.parent ? `${pathOf(command.parent)} ` : ''}${command.name()}`;

const code = (text?: string) => (text ? `\`${text}\`` : '');
/** Help may hold what Markdown would take for a tag. */
const prose = (text: string) => text.replace(/`[^`]*`|</g, (found) => (found === '<' ? '\\<' : found));
const visible = (command: Command) => command.options.filter(({ hidden }) => !hidden);
const defaultOf = (option: Option) => option.defaultValueDescription ?? option.defaultValue?.toString();

function rowOf(option: Option): string[] {
  const [, meaning, told] = /^(.*?)(?: \(default: (.*)\))?$/s.exec(option.description);
  const fallback = option.mandatory ? 'required' : (told ?? code(defaultOf(option)));
  return [code(option.flags), prose(meaning), fallback, code(option.envVar)];
}

/** Without its empty columns. A fifth cell names the services that take the flag. */
function table(rows: string[][]): string {
  if (rows.length === 0) return '';
  const line = (cells: string[]) => {
    const used = cells.filter((_, column) => rows.some((row) => row[column]));
    return `| ${used.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  };
  return [['Flag', 'Meaning', 'Default', 'Variable', 'For'], Array(5).fill('---'), ...rows].map(line).join('\n');
}

function groupBy<T>(items: T[], keyOf: (item: T) => string): [string, T[]][] {
  return [...new Set(items.map(keyOf))].map((key) => [key, items.filter((item) => keyOf(item) === key)]);
}

/** Each flag once, beside the others that the same services take. */
function servicesSection(services: Command[]): string[] {
  const uses = services.flatMap((service) => visible(service).map((option) => ({ row: rowOf(option), service })));
  const rows = groupBy(uses, ({ row }) => row.join()).map(([, same]) => [
    ...same[0].row,
    same.length === services.length ? 'all' : same.map(({ service }) => service.name()).join(', '),
  ]);
  return [
    '## Services',
    services.map((service) => `- ${code(pathOf(service))}: ${service.description()}.`).join('\n'),
    table(groupBy(rows, (row) => row[4]).flatMap(([, group]) => group)),
  ];
}

/** `shared` are the flags that connect to a cluster. A command that has them all lists only its own. */
function commandSection(command: Command, shared: Option[]): string[] {
  const usage = [pathOf(command), command.usage().replace('[options]', '').trim()].join(' ').trim();
  const like = (option: Option) => shared.find(({ flags }) => flags === option.flags);
  const options = visible(command);
  const connects = options.filter(like).length === shared.length;
  const otherDefaults = options
    .filter((option) => connects && like(option) && defaultOf(option) !== defaultOf(like(option)))
    .map((option) => ` Its ${code(option.long)} is ${code(defaultOf(option))}.`);
  const described = command.registeredArguments.filter(({ description }) => description);
  return [
    `**${code(usage)}**: ${command.description()}.${otherDefaults.join('')}`,
    described.map((argument) => `- ${code(argument.name())}: ${argument.description}`).join('\n'),
    table(options.filter((option) => !connects || !like(option)).map(rowOf)),
  ];
}

export function referencePage(program: Command): string {
  const isService = (command: Command) => SERVICES.includes(command.name());
  const get = program.commands.find((command) => command.name() === 'get');
  const shared = visible(get).filter(({ helpGroupHeading }) => helpGroupHeading?.startsWith('Connection'));
  const others = program.commands.filter((command) => !isService(command));
  const parts = [
    INTRODUCTION,
    '## Connecting to a cluster',
    'Every command that talks to a cluster takes these.',
    table(shared.map(rowOf)),
    ...groupBy(others, (command) => command.helpGroup()).flatMap(([group, commands]) => [
      `## ${group.replace(/:$/, '')}`,
      ...commands.flatMap(leavesOf).flatMap((command) => commandSection(command, shared)),
    ]),
    ...servicesSection(program.commands.filter(isService)),
  ];
  return `${parts.filter((part) => part !== '').join('\n\n')}\n`;
}
