import { once } from 'node:events';
import { constants, hostname } from 'node:os';
import { basename } from 'node:path';
import type { Client } from '../../client/client.js';
import { hasCode, SynodError } from '../../client/errors.js';
import type { Lock } from '../../client/lock.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { type ClientFlags, withClient } from '../connect.js';
import { quoted } from '../encoding.js';
import { CommandError, EXIT } from '../exit.js';
import { Job } from '../lock/job.js';
import { note, print, printable, toJson } from '../output.js';

export interface LockFlags extends ClientFlags {
  ttl: number;
  /** In milliseconds, or false for `--no-wait`. */
  wait?: number | false;
  busyExitCode: number;
  grace: number;
  holder?: string;
}

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] as const;
/** A person at a terminal is told after this long that nothing is stuck. */
const WAIT_NOTICE_MS = 1000;

export function holdLock(name: string, command: string[], flags: LockFlags): Promise<void> {
  return withClient(flags, async (client) => {
    const interrupted = new AbortController();
    let job: Job | undefined;
    for (const signal of SIGNALS) process.on(signal, () => (job ? job.signal(signal) : interrupted.abort(signal)));
    const lock = await acquire(client, name, command[0], flags, interrupted.signal);
    if (lock === undefined) return;
    const say = command.length > 0 ? note : print;
    if (flags.json) say(toJson({ name, held: true, key: lock.key, token: lock.revision }));
    const lost = lock.signal.aborted ? Promise.resolve() : once(lock.signal, 'abort');
    const lossError = (): CommandError =>
      new CommandError(`the lock ${quoted(name)} was lost: ${messageOf(lock.signal.reason)}`, EXIT.unknown);

    if (command.length === 0) {
      if (!flags.json) print(`Holding ${quoted(name)} with token ${lock.revision}, until interrupted.`);
      await Promise.race([lost, once(interrupted.signal, 'abort')]);
      if (lock.signal.aborted) throw lossError();
    } else {
      const env = { SYNOD_LOCK_NAME: name, SYNOD_LOCK_KEY: lock.key, SYNOD_LOCK_TOKEN: String(lock.revision) };
      // Suspended, this process would stop renewing while the command runs on.
      process.on('SIGTSTP', () => note('synod lock cannot be suspended.'));
      job = new Job(command, env, flags.grace);
      await Promise.race([lost, job.exitCode]);
      if (lock.signal.aborted) {
        const { message, exitCode } = lossError();
        await job.end();
        throw new CommandError(`${message}\nThe command was ended, and may have done a part of its work.`, exitCode);
      }
      process.exitCode = await job.exitCode;
      job.forget();
    }
    await lock.release().catch((error: unknown) => {
      note(printable(`The lock was not released, and ends within ${flags.ttl}s: ${messageOf(error)}`));
    });
  });
}

/** Gives nothing, and sets the exit code, if it gave up or was interrupted. */
async function acquire(
  client: Client,
  name: string,
  program: string | undefined,
  { ttl, wait, holder, busyExitCode, json }: LockFlags,
  interrupted: AbortSignal,
): Promise<Lock | undefined> {
  // Not the command's arguments, which may hold secrets.
  const self = `${hostname()} pid ${process.pid} (${program === undefined ? 'synod lock' : basename(program)})`;
  const options = { ttlSeconds: ttl, holder: holder ?? self, signal: interrupted };
  const endMs = performance.now() + (wait || 0);
  const notice = setTimeout(() => {
    if (process.stderr.isTTY) note(`Waiting for ${quoted(name)}. \`synod locks\` shows who holds it.`);
  }, WAIT_NOTICE_MS);
  try {
    if (wait === undefined) return await client.lock(name, options);
    // Only an answer shows that the lock is another's. A wait that runs out could also be an outage.
    return await client.lock(name, { ...options, wait: false }).catch(async (busy: unknown) => {
      if (!hasCode(busy, 'conflict') || performance.now() >= endMs) throw busy;
      return client.lock(name, { ...options, timeoutMs: endMs - performance.now() }).catch((error: unknown) => {
        throw hasCode(error, 'timeout') ? busy : error;
      });
    });
  } catch (error) {
    if (interrupted.aborted) process.exitCode = 128 + constants.signals[interrupted.reason as NodeJS.Signals];
    else if (!hasCode(error, 'conflict')) throw notStarted(error);
    else {
      process.exitCode = busyExitCode;
      if (json) (program === undefined ? print : note)(toJson({ name, held: false }));
      else if (busyExitCode !== 0) note(`synod: the lock ${quoted(name)} is held: \`synod locks\` shows by whom`);
    }
    return undefined;
  } finally {
    clearTimeout(notice);
  }
}

/** Whether a lease was granted on the way is of no concern to the user. */
function notStarted(error: unknown): unknown {
  return error instanceof SynodError ? new SynodError(error.code, error.message, 'not-applied') : error;
}
