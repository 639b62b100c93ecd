import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { buildProgram } from '../../cli/commands.js';
import { leavesOf, pathOf, referencePage } from '../support/reference.js';

const MADE = ['node_modules', 'dist', 'generated', '.git', '.synod'];
/** Routes, URLs, places on the reader's machine, placeholders, and the prefixes of keys and logs. */
const NOT_OURS = /^[/~$]|:|[A-Z]{3,}\/|\/[A-Z]{3,}|[<…]|^synod[-/]|^logs\/$/;

const BLOCK = /^ *```.*?\n(.*?)^ *```/gms;

const read = (path: string) => readFileSync(path, 'utf8');
const all = (source: string, pattern: RegExp) => [...source.matchAll(pattern)].map(([, found]) => found);

function walk(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (MADE.includes(entry.name)) return [];
    return entry.isDirectory() ? [path, ...walk(path)] : [path];
  });
}

const PATHS = walk('.');
const PAGES = PATHS.filter((path) => path.endsWith('.md'));
const TOP = new Set(PATHS.filter((path) => path.includes('/')).map((path) => path.split('/')[0]));

/** From the root, or else as the end of a longer path. A star stands for any name. */
function exists(path: string) {
  const pattern = path.replace(/^\.\/|\/$/g, '').replace(/[^\w/-]/g, (sign) => (sign === '*' ? '[^/]*' : `\\${sign}`));
  const matcher = new RegExp(`(^|/)${pattern}$`);
  return existsSync(path) || PATHS.some((each) => matcher.test(each));
}

function anchorsOf(page: string) {
  const headings = [
    ...read(page)
      .replace(BLOCK, '')
      .matchAll(/^#+ (.*)$/gm),
  ];
  return headings.map(([, text]) =>
    text
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

function leadsSomewhere(page: string, link: string) {
  const [file, anchor] = link.split('#');
  const target = file === '' ? page : join(dirname(page), file);
  return existsSync(target) && (anchor === undefined || anchorsOf(target).includes(anchor));
}

/** As a shell does: `a/{b,c}` is `a/b a/c`. */
function expandBraces(code: string) {
  return code.replace(/(\S*\/)\{([\w,.-]+)\}(\S*)/g, (_, before, names, after) =>
    names.replace(/[^,]+/g, (name: string) => before + name + after).replaceAll(',', ' '),
  );
}

function missingIn(page: string, text: string) {
  const prose = text.replace(BLOCK, '');
  const spans = all(prose, /`([^`]+)`/g);
  const alone = spans.filter((span) => !/\s/.test(span) && /\/|\w\.(ts|proto|md)$/.test(span));
  const inCommands = [...all(text, BLOCK), ...spans]
    .map(expandBraces)
    .flatMap((code) => code.split(/[\s'"=(),]+/))
    .filter((word) => word.includes('/') && TOP.has(word.split('/')[0]));
  const links = all(prose, /\]\(([^)\s]+)\)/g).filter((link) => !/^\w+:/.test(link));
  return [
    ...new Set([...alone, ...inCommands].filter((path) => !NOT_OURS.test(path) && !exists(path))),
    ...links.filter((link) => !leadsSomewhere(page, link)),
  ];
}

test.each(PAGES)('every path and link in %s exists', (page) => {
  expect(missingIn(page, read(page))).toEqual([]);
});

test('a path, a file, a link or a heading that is not there is found', () => {
  const sound = '`services/*/core/`, `applier.ts`, `/readyz`, [a](storage.md#damage)';
  const broken = '`client/gone/`, `gone.ts`, [b](gone.md), [c](storage.md#gone)\n```sh\nnode tools/{sim,gone.js}\n```';
  expect(missingIn('docs/etcd.md', `${sound} ${broken}`)).toEqual([
    'client/gone/',
    'gone.ts',
    'tools/gone.js',
    'gone.md',
    'storage.md#gone',
  ]);
});

test('the reference is what `npm run generate:reference` writes', async () => {
  await expect(referencePage(buildProgram())).toMatchFileSnapshot('../../docs/reference.md');
});

test("the README's index has every page", () => {
  const index = read('README.md').split('## The manual')[1];
  expect(PAGES.filter((page) => page.startsWith('docs/') && !index.includes(`(${page})`))).toEqual([]);
});

/** The alerts of release 1.0.0, which may still be loaded, link to these entries. */
const RELEASED_LINKS = `alarm eventloopblocked frequentelections learnerbehind noleader nolearner processdown quorumlost
  quotanearlyfull requestsfailing slowcommits slowdisk votermissing`
  .split(/\s+/)
  .map((alert) => `docs/monitoring.md#synod${alert}`);

test('every page and heading that code, alerts and manifests name exists', () => {
  const files = PATHS.filter((path) => /\.(ts|yaml|json|proto|service)$/.test(path));
  const links = new Set(files.flatMap((path) => all(read(path), /\b(docs\/[\w-]+\.md(#[\w-]*\w(?![\w$]))?)/g)));
  expect(links).toContain('docs/monitoring.md#synodalarm');
  expect([...links, ...RELEASED_LINKS].filter((link) => !leadsSomewhere('README.md', link))).toEqual([]);
});

const commands = leavesOf(buildProgram());

/** The commands in a page's code that `synod` does not have, and the flags that they do not take. */
function unknownIn(text: string) {
  const code = [...all(text, BLOCK), ...all(text.replace(BLOCK, ''), /`([^`]+)`/g)].join('\n');
  return all(code, /(?:^|[|;&] |-- |until |=\S+ )(synod [a-z].*?)(?= [|;&#]| -- |;|$)/gm).flatMap((line) => {
    const command = commands.find((each) => `${line} `.startsWith(`${pathOf(each)} `));
    if (command === undefined) return commands.some((each) => pathOf(each).startsWith(`${line} `)) ? [] : line;
    return all(line, / (--[\w-]+)/g).filter(
      (flag) => flag !== '--help' && !command.options.some(({ long }) => long === flag),
    );
  });
}

test('every command in the manual exists, and takes the flags that it is given', () => {
  expect(unknownIn('`synod log gone`, `synod log`, `synod get k --gone --prefix`')).toEqual([
    'synod log gone',
    '--gone',
  ]);
  expect(PAGES.flatMap((page) => unknownIn(read(page)).map((found) => `${page}: ${found}`))).toEqual([]);
});

test('the page on monitoring lists exactly the metrics that the services have', () => {
  const sources = PATHS.filter((path) => /^(lib|services)\/.*(?<!\.test)\.ts$/.test(path));
  const names = (text: string, pattern: RegExp) => [...new Set(all(text, pattern))].sort();
  expect(names(read('docs/monitoring.md'), /^\| `(synod_\w+)/gm)).toEqual(
    names(sources.map(read).join(), /'(synod_\w+)'/g),
  );
});
