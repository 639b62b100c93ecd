import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const MADE = ['node_modules', 'dist', 'generated', '.git'];
/** Routes, URLs, places on the reader's machine, placeholders, and the prefixes of keys and logs. */
const NOT_OURS = /^[/~$]|:|[A-Z]{3,}\/|\/[A-Z]{3,}|[<…]|^synod[-/]|^logs\/$/;

function walk(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (MADE.includes(path)) return [];
    return entry.isDirectory() ? [path, ...walk(path)] : [path];
  });
}

const PATHS = walk('.');
const TOP = new Set(PATHS.filter((path) => path.includes('/')).map((path) => path.split('/')[0]));

/** From the root, or else as the end of a longer path. A star stands for any name. */
function exists(path: string) {
  const pattern = path.replace(/^\.\/|\/$/g, '').replace(/[^\w/-]/g, (sign) => (sign === '*' ? '[^/]*' : `\\${sign}`));
  const matcher = new RegExp(`(^|/)${pattern}$`);
  return existsSync(path) || PATHS.some((each) => matcher.test(each));
}

function anchorsOf(page: string) {
  const headings = [...readFileSync(page, 'utf8').matchAll(/^#+ (.*)$/gm)];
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
  const all = (source: string, pattern: RegExp) => [...source.matchAll(pattern)].map(([, found]) => found);
  const BLOCK = /^ *```.*?\n(.*?)^ *```/gms;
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

test.each(PATHS.filter((path) => path.endsWith('.md')))('every path and link in %s exists', (page) => {
  expect(missingIn(page, readFileSync(page, 'utf8'))).toEqual([]);
});

test('a path, a file, a link or a heading that is not there is found', () => {
  const sound = '`services/*/core/`, `applier.ts`, `/readyz`, [a](storage.md#quotas)';
  const broken = '`client/gone/`, `gone.ts`, [b](gone.md), [c](storage.md#gone)\n```sh\nnode tools/{sim,gone.js}\n```';
  expect(missingIn('docs/etcd.md', `${sound} ${broken}`)).toEqual([
    'client/gone/',
    'gone.ts',
    'tools/gone.js',
    'gone.md',
    'storage.md#gone',
  ]);
});
