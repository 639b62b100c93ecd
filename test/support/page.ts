import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect } from 'vitest';
import { CLI_PATH } from '../../lib/cluster/service-process.js';
import { type RunOptions, startProgram } from './cli.js';
import { temporaryFolder } from './cluster.js';

export interface PageOptions extends RunOptions {
  /** The page's placeholders, such as addresses, and what stands for them here. */
  replace?: Record<string, string>;
  /** Put on the path under these names, beside `synod`. */
  programs?: Record<string, string>;
}

/** Never looks into what it has put in: the port 23800 would pass for the placeholder `:2380`. */
export function fillIn(text: string, replace: Record<string, string>): string {
  const escaped = Object.keys(replace).map((placeholder) => placeholder.replace(/\W/g, '\\$&'));
  return escaped.length === 0 ? text : text.replace(new RegExp(escaped.join('|'), 'g'), (found) => replace[found]);
}

/**
 * Runs the `sh` blocks of a page as they are written, each in a strict bash, and all in one folder. A block is named by
 * the heading above it, and by its index if there are several. `options` may be changed between blocks.
 */
export function openPage(path: string, options: PageOptions = {}) {
  const blocks = new Map<string, string[]>();
  let heading = '';
  for (const [, title, language, code] of readFileSync(path, 'utf8').matchAll(
    /^#+ ([^\n]*)|^ *```(\w*)\n(.*?)^ *```/gms,
  )) {
    heading = title ?? heading;
    if (language === 'sh') blocks.set(heading, [...(blocks.get(heading) ?? []), code]);
  }
  const started = new Set<string>();
  const cwd = options.cwd ?? temporaryFolder();
  const bin = temporaryFolder();
  writeFileSync(join(bin, 'synod'), `#!/bin/sh\nexec '${process.execPath}' '${CLI_PATH}' "$@"\n`, { mode: 0o755 });
  for (const [name, program] of Object.entries(options.programs ?? {})) symlinkSync(program, join(bin, name));

  /** For a block that runs until it is stopped, or that is meant to fail. */
  function start(title: string, index = 0, more: PageOptions = {}) {
    const block = blocks.get(title)?.[index];
    if (block === undefined) throw new Error(`${path} has no sh block ${index} under "${title}"`);
    started.add(`${title} ${index}`);
    const code = fillIn(block, { ...options.replace, ...more.replace });
    const env = { ...options.env, ...more.env, PATH: bin + delimiter + process.env.PATH };
    // bash replaces itself with a lone command, so that killing it kills the command.
    return startProgram('bash', ['-euo', 'pipefail', '-c', code.trim()], { ...options, cwd, ...more, env });
  }

  /** Runs a block that must succeed. */
  async function run(title: string, index = 0, more: PageOptions = {}) {
    const finished = await start(title, index, more).finished;
    expect(finished.code, `${title}:\n${finished.stdout}${finished.stderr}`).toBe(0);
    return finished;
  }

  /** The blocks that nothing has started, each as its heading and index. */
  const notRun = () =>
    [...blocks]
      .flatMap(([title, codes]) => codes.map((_, index) => `${title} ${index}`))
      .filter((id) => !started.has(id));

  return { cwd, start, run, notRun };
}
