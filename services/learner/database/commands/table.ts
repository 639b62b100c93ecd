import type { CommandKind } from '../../../../lib/public/commands.js';
import { EMPTY_COMMAND } from '../../../../lib/public/errors.js';
import { malformed, WireReader } from '../../../../lib/public/wire-reader.js';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';
import { CONTROL_COMMANDS } from '../control/commands.js';
import { KEY_COMMANDS } from '../keys/commands.js';
import { LEASE_COMMANDS } from '../leases/commands.js';
import { LOG_COMMANDS } from '../logs/commands.js';
import { AS_USER_FIELD, readCaller } from '../users/as-user.js';
import { USER_COMMANDS } from '../users/commands.js';
import { type CommandRule, tooNew } from './command.js';
import { FIELD_OF } from './envelope.js';

/** The compiler insists on a rule for each field of `synod.v1.Command`. */
const RULES: Record<CommandKind, CommandRule> = {
  ...KEY_COMMANDS,
  ...LEASE_COMMANDS,
  ...LOG_COMMANDS,
  ...CONTROL_COMMANDS,
  ...USER_COMMANDS,
};

export interface KnownCommand extends CommandRule {
  kind: string;
  /** In `Command` and in `Result`. */
  field: number;
}

export const COMMANDS: readonly KnownCommand[] = Object.entries(RULES).map(
  // One shape for all keeps the calls through them fast.
  ([kind, { level, run, onlyReads, screen, whenFull, controls }]) => {
    return { kind, field: FIELD_OF[kind as CommandKind], level, run, onlyReads, screen, whenFull, controls };
  },
);

/** The commands that one build knows. */
export class CommandTable {
  private readonly byField: (KnownCommand | undefined)[] = [];

  constructor(commands: readonly KnownCommand[]) {
    for (const command of commands) this.byField[command.field] = command;
  }

  /** False only for a command that is well formed and of a kind that this build lacks. */
  knows(command: Buffer, start = 0, end: number = command.length): boolean {
    const tag = command[start] ?? 0;
    if (tag < 0x80 && this.byField[tag >>> 3] !== undefined) return true;
    try {
      const reader = new WireReader(command, start, end);
      if (!reader.next()) return true;
      const request = reader.message();
      if (this.byField[reader.field] === undefined) return reader.next();
      if (reader.field !== AS_USER_FIELD) return true;
      readCaller(request);
      return this.knows(command, request.delimited(), request.position);
    } catch {
      return true;
    }
  }

  /** A command has exactly one field, so its first tag settles what it is. Fails unless `level` allows that. */
  open(reader: WireReader, level: number): { rule: KnownCommand; request: WireReader } {
    if (!reader.next()) throw malformed(EMPTY_COMMAND);
    const rule = this.byField[reader.field];
    if (rule === undefined) throw new RpcError(Code.UNIMPLEMENTED, `there is no command with number ${reader.field}`);
    // With the same code, and as early, as in a build that lacks it.
    if (rule.level > level) throw tooNew(`the command ${rule.kind}`, rule.level, level);
    const request = reader.message();
    if (reader.next()) throw malformed('a command must have exactly one field');
    return { rule, request };
  }
}
