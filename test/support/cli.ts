import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { CLI_PATH, DIST_FOLDER } from '../../lib/cluster/service-process.js';

export interface RunOptions {
  /** Becomes SYNOD_ENDPOINTS. A cluster fits here as it is: `synod(['get', 'k'], cluster)`. */
  endpoints?: string[];
  env?: Record<string, string>;
  cwd?: string;
  /** Standard input, which is then closed. */
  input?: string | Buffer;
  /** Leaves standard input open instead. */
  interactive?: boolean;
  /** In a process group of its own, as under a shell. */
  detached?: boolean;
}

export interface Finished {
  code: number | null;
  signal: NodeJS.Signals | null;
  stdout: string;
  stdoutBytes: Buffer;
  stderr: string;
}

export interface Running {
  child: ChildProcessWithoutNullStreams;
  finished: Promise<Finished>;
  stdout(): string;
  stderr(): string;
  /** Resolves once standard output or standard error matches. */
  waitFor(pattern: RegExp, timeoutMs?: number): Promise<void>;
}

/** Runs the compiled `synod` command to its end. A failing exit code is returned, not thrown. */
export function synod(args: string[], options: RunOptions = {}): Promise<Finished> {
  return startSynod(args, options).finished;
}

/** Starts the compiled `synod` command. It is killed after the current test if it still runs. */
export function startSynod(args: string[], options: RunOptions = {}): Running {
  return startProgram(process.execPath, [CLI_PATH, ...args], options);
}

/** The same for a program of examples/. */
export function startExample(name: string, args: string[], options: RunOptions): Running {
  return startProgram(process.execPath, [join(DIST_FOLDER, 'examples', `${name}.js`), ...args], options);
}

/** The same for any program. */
export function startProgram(program: string, args: string[], options: RunOptions = {}): Running {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('SYNOD_'));
  const env = { ...Object.fromEntries(inherited), SYNOD_ENDPOINTS: options.endpoints?.join(','), ...options.env };
  const child = spawn(program, args, { env, cwd: options.cwd, detached: options.detached });
  const output: Buffer[] = [];
  const errors: Buffer[] = [];
  child.stdout.on('data', (chunk) => output.push(chunk));
  child.stderr.on('data', (chunk) => errors.push(chunk));
  // A program may exit without reading its input.
  child.stdin.on('error', () => undefined);
  if (!options.interactive) child.stdin.end(options.input);

  const stdout = () => Buffer.concat(output).toString();
  const stderr = () => Buffer.concat(errors).toString();
  const finished = new Promise<Finished>((resolve, reject) => {
    child.on('error', reject);
    child.on('close', (code, signal) =>
      resolve({ code, signal, stdout: stdout(), stdoutBytes: Buffer.concat(output), stderr: stderr() }),
    );
  });
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await finished;
  });
  const waitFor = (pattern: RegExp, timeout = 60_000) =>
    vi.waitFor(
      () => {
        if (!pattern.test(stdout()) && !pattern.test(stderr()))
          throw new Error(`no ${pattern} in:\n${stdout()}${stderr()}`);
      },
      { timeout, interval: 20 },
    );
  return { child, finished, stdout, stderr, waitFor };
}
