import { type ChildProcess, spawn } from 'node:child_process';
import { constants } from 'node:os';
import { fileURLToPath } from 'node:url';
import { quoted } from '../encoding.js';
import { note } from '../output.js';
import { endGroup, signalGroup } from './group.js';

const GUARD = fileURLToPath(new URL('./guard.js', import.meta.url));

/** A command in a process group of its own, so that ending it ends its children too. It does not outlive this process. */
export class Job {
  /** As a shell gives it. */
  readonly exitCode: Promise<number>;
  private readonly pid: number | undefined;
  private readonly guard: ChildProcess | undefined;

  constructor(
    [program = '', ...args]: string[],
    env: Record<string, string>,
    private readonly graceMs: number,
  ) {
    const child = spawn(program, args, { env: { ...process.env, ...env }, stdio: 'inherit', detached: true });
    this.pid = child.pid;
    this.exitCode = new Promise((resolve) => {
      child.on('exit', (code, signal) => resolve(code ?? 128 + constants.signals[signal as NodeJS.Signals]));
      child.on('error', ({ code }: NodeJS.ErrnoException) => {
        note(`synod: cannot run ${quoted(program)}: ${code === 'ENOENT' ? 'there is no such command' : code}`);
        resolve(code === 'ENOENT' ? 127 : 126);
      });
    });
    if (this.pid === undefined) return;
    const order = [GUARD, String(this.pid), String(graceMs)];
    this.guard = spawn(process.execPath, order, { env: {}, stdio: ['pipe', 'ignore', 'ignore'], detached: true });
    this.guard.on('error', ({ message }) => note(`If synod is killed, the command will run on: ${message}`));
  }

  signal(signal: NodeJS.Signals): void {
    if (this.pid !== undefined) signalGroup(this.pid, signal);
  }

  async end(): Promise<void> {
    if (this.pid !== undefined) await endGroup(this.pid, this.graceMs);
    this.forget();
  }

  /** Leaves alone whatever the command has left running. */
  forget(): void {
    this.guard?.kill('SIGKILL');
  }
}
