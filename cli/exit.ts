/** The exit codes of every command. */
export const EXIT = {
  ok: 0,
  /** The command ran and the answer is no: nothing there, another's value, a failed condition or check. */
  no: 1,
  /** The command line is wrong. */
  usage: 2,
  /** The command failed, and a write that it asked for did not happen. */
  failed: 3,
  /** The command failed, and its write may have happened or may still happen. */
  unknown: 4,
} as const;

export type ExitCode = (typeof EXIT)[keyof typeof EXIT];

/** Ends a command with a message on standard error and a chosen exit code. Any other error exits as `failed`. */
export class CommandError extends Error {
  constructor(
    message: string,
    readonly exitCode: ExitCode = EXIT.failed,
  ) {
    super(message);
  }
}
