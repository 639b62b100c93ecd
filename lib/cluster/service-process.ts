import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, existsSync, openSync, readFileSync, renameSync, statSync } from 'node:fs';
import { get } from 'node:http';
import { dirname, join } from 'node:path';
import { serviceName } from '../peer/names.js';
import { makeFolder, PRIVATE_FILE } from '../runtime/files.js';
import { PROTO_FOLDER } from '../runtime/protos.js';
import { type Kind, LOOPBACK, portsOf, ROLES, type Role } from './ports.js';

export const DIST_FOLDER: string = join(dirname(PROTO_FOLDER), 'dist');
/** The compiled `synod` command. */
export const CLI_PATH: string = join(DIST_FOLDER, 'cli', 'main.js');

const STOP_GRACE_MS = 5000;
const PROBE_TIMEOUT_MS = 1000;
/** A longer log is set aside at the next start, so a process that keeps failing cannot fill the disk. */
const MAX_LOG_BYTES = 16 * 1024 * 1024;

export interface Launch {
  node: string;
  args: string[];
  env: NodeJS.ProcessEnv;
}

/** One service or node of a local cluster: its fixed name, ports and folder, and the child process that now runs it. */
export class ServiceProcess {
  readonly name: string;
  readonly data: string;
  readonly logFile: string;
  readonly ports: { client: number; peer: number; metrics: number };
  /** The IP address that it listens on. */
  readonly host: string = LOOPBACK;
  /** Of the latest start. */
  pid = 0;
  private child: ChildProcess | undefined;
  private exited: Promise<void> = Promise.resolve();

  constructor(
    readonly role: Kind,
    readonly index: number,
    folder: string,
    firstPort: number,
    /** Nodes have the ports of learners, and come before them. */
    nodes = 0,
  ) {
    this.name = `${role}-${index}`;
    this.data = join(folder, this.name);
    this.logFile = join(folder, 'logs', `${this.name}.log`);
    this.ports = portsOf(firstPort, role === 'node' ? 'learner' : role, role === 'learner' ? nodes + index : index);
  }

  /** The names under which it takes part. */
  get services(): { name: string; role: Role }[] {
    const { name, role } = this;
    return role === 'node' ? ROLES.map((each) => ({ name: serviceName(each, name), role: each })) : [{ name, role }];
  }

  plays(role: Role): boolean {
    return this.role === role || this.role === 'node';
  }

  get running(): boolean {
    return this.child !== undefined;
  }

  /** Where a learner serves clients, and where the other roles serve their peers. */
  get address(): string {
    return this.plays('learner') ? `${this.host}:${this.ports.client}` : this.peer;
  }

  get peer(): string {
    return `${this.host}:${this.ports.peer}`;
  }

  get metrics(): string {
    return `${this.host}:${this.ports.metrics}`;
  }

  /** The IPC channel closes if this process dies, which tells the service to exit. */
  start({ node, args, env }: Launch, onExit: (how: string) => void): void {
    if (this.running) throw new Error(`${this.name} is already running`);
    makeFolder(this.data);
    makeFolder(dirname(this.logFile));
    if ((statSync(this.logFile, { throwIfNoEntry: false })?.size ?? 0) > MAX_LOG_BYTES) {
      renameSync(this.logFile, `${this.logFile}.old`);
    }
    const log = openSync(this.logFile, 'a', PRIVATE_FILE.mode);
    const child = spawn(node, args, { env, stdio: ['ignore', log, log, 'ipc'] });
    closeSync(log);
    this.child = child;
    this.pid = child.pid ?? this.pid;
    this.exited = new Promise((resolve) => {
      const finish = (how: string): void => {
        if (this.child !== child) return;
        this.child = undefined;
        resolve();
        onExit(how);
      };
      child.on('error', (error) => finish(error.message));
      child.on('exit', (code, signal) => finish(signal ?? `exit code ${code}`));
    });
  }

  signal(signal: NodeJS.Signals): void {
    this.child?.kill(signal);
  }

  /** Resolves once the process is gone. It is killed if `signal` has not ended it in five seconds. */
  async stop(signal: NodeJS.Signals): Promise<void> {
    this.signal(signal);
    // A paused process handles no signal but SIGKILL.
    this.signal('SIGCONT');
    const timer = setTimeout(() => this.signal('SIGKILL'), STOP_GRACE_MS);
    await this.exited;
    clearTimeout(timer);
  }

  /** A restore to come, or an alarm, is left out: those are for whoever started the cluster to deal with. */
  isReady(): Promise<boolean> {
    return new Promise((resolve) => {
      const options = { agent: false, signal: AbortSignal.timeout(PROBE_TIMEOUT_MS) };
      const probe = get(`http://${this.metrics}/readyz?exclude=restore&exclude=corruption`, options, (reply) =>
        resolve(reply.resume().statusCode === 200),
      );
      probe.on('error', () => resolve(false));
    });
  }

  /** The end of its log, over all its starts. */
  logTail(lines: number = Number.POSITIVE_INFINITY): string {
    if (!existsSync(this.logFile)) return '';
    return readFileSync(this.logFile, 'utf8').trimEnd().split('\n').slice(-lines).join('\n');
  }
}
