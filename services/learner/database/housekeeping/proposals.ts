import type { Command } from '../../../../generated/public/synod/v1/Command.js';
import { errorIn, isErrorResult } from '../commands/envelope.js';
import type { View } from '../view.js';

/** The replicated log, as housekeeping needs it. */
export interface CommandLog {
  /** Whether commands can be expected to get through. */
  readonly hasLeader: boolean;
  /** Whether the database has applied nearly all that is in the log. */
  readonly caughtUp: boolean;
  /** Calls `done` once, with the encoded result or a failure. After a failure the command may still be applied. */
  propose(command: Buffer, timeoutMs: number, done: (outcome: Buffer | Error) => void): void;
}

/**
 * Work that waits for the log. Each `yield` proposes commands together, and goes on once all are applied or throws the
 * first failure. It reads like an async function, but needs no event loop, so the simulator can run it.
 */
export type Chore = Generator<Command[], void, void>;

/** Starts at once. Later steps, and `done`, never run inside the applying of a slot. */
export function runChore(
  view: Pick<View, 'host' | 'ownCommand'>,
  log: CommandLog,
  { chore, timeoutMs }: { chore: Chore; timeoutMs: number },
  done: (error?: unknown) => void,
): void {
  const step = (failure?: Error): void => {
    let commands: Buffer[] | undefined;
    try {
      commands = (failure ? chore.throw(failure) : chore.next()).value?.map((command) => view.ownCommand(command));
    } catch (error) {
      done(error);
      return;
    }
    if (commands === undefined) done();
    else proposeAll(log, commands, timeoutMs, (error) => view.host.after(0, () => step(error)));
  };
  step();
}

function proposeAll(log: CommandLog, commands: Buffer[], timeoutMs: number, done: (error?: Error) => void): void {
  let waiting = commands.length;
  let failure: Error | undefined;
  const onOutcome = (outcome: Buffer | Error): void => {
    if (outcome instanceof Error) failure ??= outcome;
    else if (isErrorResult(outcome)) failure ??= errorIn(outcome);
    if (--waiting === 0) done(failure);
  };
  if (waiting === 0) done();
  for (const command of commands) log.propose(command, timeoutMs, onOutcome);
}
