import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { FROZEN_ROW, KILLED_ROW } from './measure/failover.js';
import { FRESH_ROW, MANY_ROW, WARM_ROW } from './measure/h2load.js';
import { IDLE_MEMORY_ROW } from './measure/idle.js';
import { LIGHT_PUT_ROW } from './measure/light.js';
import { LIBRARY_APPEND_ROW, LIBRARY_GET_ROW, LIBRARY_PUT_ROW } from './measure/throughput.js';
import { FAR_ROW } from './measure/zones.js';
import { markdown } from './report.js';

const PAGE = 'docs/performance.md';
const README = 'README.md';
const HEADLINES = [
  LIGHT_PUT_ROW,
  FRESH_ROW,
  WARM_ROW,
  MANY_ROW,
  LIBRARY_PUT_ROW,
  LIBRARY_APPEND_ROW,
  LIBRARY_GET_ROW,
  FAR_ROW,
  KILLED_ROW,
  FROZEN_ROW,
  IDLE_MEMORY_ROW,
];

/** Puts a part's result on the page of figures, and brings the README's table into line with that page. */
export function publish(part: string, text: string): void {
  const page = withBlock(readFileSync(PAGE, 'utf8'), part, text);
  writeFileSync(PAGE, page);
  writeFileSync(README, withBlock(readFileSync(README, 'utf8'), 'headlines', headlinesOf(page)));
  execFileSync('node_modules/.bin/biome', ['format', '--write', PAGE, README], { stdio: 'ignore' });
}

/** Replaces what stands between `<!-- bench NAME -->` and the next `<!-- end -->`. */
export function withBlock(page: string, name: string, text: string): string {
  const opening = `<!-- bench ${name} -->`;
  const start = page.indexOf(opening);
  const end = page.indexOf('<!-- end -->', start);
  if (start < 0 || end < 0) throw new Error(`the page has no place for it: add ${opening} and <!-- end -->`);
  return `${page.slice(0, start)}${opening}\n\n${text}\n\n${page.slice(end)}`;
}

/** The medians of the main rows. */
export function headlinesOf(page: string): string {
  const rows = page.split('\n').map((line) =>
    line
      .split('|')
      .slice(1, 5)
      .map((cell) => cell.trim()),
  );
  const chosen = ['Work', ...HEADLINES].flatMap((title) => rows.filter(([first]) => first === title).slice(0, 1));
  return markdown(chosen.map((row) => row.map((cell) => cell.replace(/ \([\d.,]+-[\d.,]+\)/, ''))));
}
