import { once } from 'node:events';

/** Control characters, and those that turn text round or cannot be seen. Joiners stay, since some scripts need them. */
const UNPRINTABLE = /[\p{Cc}\u00ad\u061c\u200b\u200e\u200f\u2028-\u202e\u2060-\u2069\ufeff]/gu;

function hexOf(character: string): string {
  return character.charCodeAt(0).toString(16);
}

/** Escapes control characters, so that stored text cannot move the cursor, recolour a terminal or fake a line. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => {
    if (character === '\n') return '\\n';
    if (character === '\t') return '\\t';
    const code = hexOf(character);
    // \x always stands for one byte.
    return character < '\x80' ? `\\x${code.padStart(2, '0')}` : `\\u${code.padStart(4, '0')}`;
  });
}

export function print(line: string): void {
  process.stdout.write(`${line}\n`);
}

/** JSON on one line. It also escapes the control characters that `JSON.stringify` lets through. */
export function toJson(value: unknown): string {
  return JSON.stringify(value).replace(UNPRINTABLE, (character) => `\\u${hexOf(character).padStart(4, '0')}`);
}

export function printJson(value: unknown): void {
  print(toJson(value));
}

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

const TIME_UNITS = [
  ['d', 86_400],
  ['h', 3600],
  ['m', 60],
  ['s', 1],
] as const;

/** Such as `250ms`, `1.5s` or `3d 4h`: the two largest units, rounded down. */
export function formatDuration(ms: number): string {
  if (ms < 1000) return `${Math.floor(ms)}ms`;
  if (ms < 10_000) return `${Math.floor(ms / 100) / 10}s`;
  const largest = TIME_UNITS.findIndex(([, seconds]) => ms >= seconds * 1000);
  let left = Math.floor(ms / 1000);
  const parts = TIME_UNITS.slice(largest, largest + 2).flatMap(([unit, seconds]) => {
    const count = Math.floor(left / seconds);
    left %= seconds;
    return count > 0 ? `${count}${unit}` : [];
  });
  return parts.join(' ');
}

/** A remark for the person at the terminal, kept out of the output that scripts read. */
export function note(line: string): void {
  process.stderr.write(`${line}\n`);
}

/** Holds a long listing back while its reader is slow. */
export async function drained(): Promise<void> {
  if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain');
}

/** Lines up the columns. The first row is the heading. */
export function formatTable(rows: readonly (readonly (string | number)[])[]): string {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))));
  const width = (column: number): number => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  const line = (row: string[]): string => row.map((cell, column) => cell.padEnd(width(column))).join('  ');
  return cells.map((row) => line(row).trimEnd()).join('\n');
}

const PROGRESS_EVERY_MS = { terminal: 100, file: 2000 };

/** Shows long work on standard error: one line that changes on a terminal, a line now and then elsewhere. */
export class Progress {
  private shownAtMs = performance.now();
  private onScreen = false;

  update(text: string): void {
    const terminal = process.stderr.isTTY;
    if (performance.now() - this.shownAtMs < PROGRESS_EVERY_MS[terminal ? 'terminal' : 'file']) return;
    this.shownAtMs = performance.now();
    this.onScreen = terminal;
    process.stderr.write(terminal ? `\r${printable(text)}\x1b[K` : `${printable(text)}\n`);
  }

  done(): void {
    if (this.onScreen) process.stderr.write('\r\x1b[K');
    this.onScreen = false;
  }
}
