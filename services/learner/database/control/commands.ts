import type { Alarm__Output } from '../../../../generated/public/synod/v1/Alarm.js';
import type { Command__Output } from '../../../../generated/public/synod/v1/Command.js';
import { type CommandKind, commandCodec } from '../../../../lib/public/commands.js';
import { MAX_NAME_BYTES } from '../../../../lib/public/limits.js';
import { malformed } from '../../../../lib/public/wire-reader.js';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { Applying, CommandRule, CommandRules } from '../commands/command.js';
import { wrapCommand } from '../commands/envelope.js';
import { BREAK_LEVEL } from './break.js';
import { type Alarm, type Control, makeLimits } from './control.js';
import { applyRestoreStep, breakHistory } from './restore-step.js';

const MAX_ALARMS = 64;

export const CONTROL_COMMANDS = {
  refusal: controlling('refusal', 1, ({ code, message }) => {
    throw new RpcError(code, message);
  }),
  set_quotas: controlling('set_quotas', 1, (quotas, { control }) => {
    control.keyQuotaBytes = Number(quotas.key_bytes);
    control.logQuotaBytes = Number(quotas.log_bytes);
  }),
  set_limits: controlling('set_limits', 2, ({ request_bytes, txn_operations }, { control }) => {
    control.limits = makeLimits(request_bytes, txn_operations);
  }),
  name_leader: controlling('name_leader', 2, ({ learner }, { control }) => {
    control.namedLeader = learner;
  }),
  raise_alarm: controlling('raise_alarm', 1, (request, { control }) => {
    const alarm = readAlarm(request);
    const others = otherAlarms(control, alarm);
    if (others.length >= MAX_ALARMS) throw new RpcError(Code.RESOURCE_EXHAUSTED, 'too many alarms are raised');
    control.alarms = [...others, alarm];
  }),
  clear_alarm: controlling('clear_alarm', 1, (request, { control }) => {
    control.alarms = otherAlarms(control, readAlarm(request));
  }),
  restore: controlling('restore', 1, applyRestoreStep),
  break_history: controlling('break_history', BREAK_LEVEL, ({ unix_ms }, { contents, control }) => {
    // An unfinished restore has served nobody, and ends with a break of its own.
    if (control.restore === undefined) breakHistory(contents, Number(unix_ms));
  }),
  note_backup: controlling('note_backup', 2, ({ unix_ms }, { control }) => {
    control.backedUpAtMs = Number(unix_ms);
  }),
} satisfies CommandRules;

/** These commands are rare, so the library decodes them. */
export function controlling<Kind extends CommandKind>(
  kind: Kind,
  level: number,
  run: (request: NonNullable<Command__Output[Kind]>, applying: Applying) => void,
): CommandRule {
  return {
    level,
    controls: true,
    run(request, applying) {
      const command = decodeCommand(wrapCommand(kind, request.rest()));
      run(command[kind] as NonNullable<Command__Output[Kind]>, applying);
    },
  };
}

function decodeCommand(command: Buffer): Command__Output {
  try {
    return commandCodec.decode(command);
  } catch {
    // The library's own words could differ between learners.
    throw malformed('the command cannot be decoded');
  }
}

function readAlarm({ kind, learner, reason }: Alarm__Output): Alarm {
  if (kind !== 'ALARM_KIND_NO_SPACE' && kind !== 'ALARM_KIND_CORRUPT') {
    throw new RpcError(Code.INVALID_ARGUMENT, 'there is no such kind of alarm');
  }
  return {
    kind: kind === 'ALARM_KIND_NO_SPACE' ? 'no_space' : 'corrupt',
    learner: learner.slice(0, MAX_NAME_BYTES),
    reason: reason.slice(0, MAX_NAME_BYTES),
  };
}

function otherAlarms({ alarms }: Control, { kind, learner }: Alarm): Alarm[] {
  return alarms.filter((other) => other.kind !== kind || other.learner !== learner);
}
