import { status } from '@grpc/grpc-js';
import type { Command__Output } from '../../../../generated/public/synod/v1/Command.js';
import { commandCodec } from '../../../../lib/public/commands.js';
import { DEFAULT_KEY_QUOTA_BYTES, DEFAULT_LOG_QUOTA_BYTES, MAX_NAME_BYTES } from '../../../../lib/public/limits.js';
import { malformed } from '../../../../lib/public/wire-reader.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';

const MAX_ALARMS = 64;

export interface Alarm {
  kind: 'no_space' | 'corrupt';
  /** The learner that it concerns; empty for the whole cluster. */
  learner: string;
  reason: string;
}

/** The replicated state that is about the cluster and not its contents. A snapshot holds it, a backup does not. */
export interface Control {
  /** The feature level. Absent at level 1, whose files and snapshots do not have it. */
  level?: number;
  keyQuotaBytes: number;
  logQuotaBytes: number;
  /** Raised through the log, and so by an operator. They hold until cleared. */
  alarms: Alarm[];
  /** A restore that has begun and not finished, and the index of the step that it needs next. */
  restore?: { id: string; next: number };
}

export function initialControl(): Control {
  return { keyQuotaBytes: DEFAULT_KEY_QUOTA_BYTES, logQuotaBytes: DEFAULT_LOG_QUOTA_BYTES, alarms: [] };
}

export function decodeCommand(command: Buffer): Command__Output {
  try {
    return commandCodec.decode(command);
  } catch {
    // The library's own words could differ between learners.
    throw malformed('the command cannot be decoded');
  }
}

/** Applies a refusal, a change of quotas, or a change of alarms. */
export function applyControl(control: Control, command: Command__Output): void {
  if (command.refusal) throw new RpcError(command.refusal.code, command.refusal.message);
  if (command.set_quotas) {
    control.keyQuotaBytes = Number(command.set_quotas.key_bytes);
    control.logQuotaBytes = Number(command.set_quotas.log_bytes);
  }
  const alarm = command.raise_alarm ?? command.clear_alarm;
  if (!alarm) return;
  if (alarm.kind !== 'ALARM_KIND_NO_SPACE' && alarm.kind !== 'ALARM_KIND_CORRUPT') {
    throw new RpcError(status.INVALID_ARGUMENT, 'there is no such kind of alarm');
  }
  const kind = alarm.kind === 'ALARM_KIND_NO_SPACE' ? 'no_space' : 'corrupt';
  const learner = alarm.learner.slice(0, MAX_NAME_BYTES);
  const others = control.alarms.filter((other) => other.kind !== kind || other.learner !== learner);
  if (command.raise_alarm) {
    if (others.length >= MAX_ALARMS) throw new RpcError(status.RESOURCE_EXHAUSTED, 'too many alarms are raised');
    others.push({ kind, learner, reason: alarm.reason.slice(0, MAX_NAME_BYTES) });
  }
  control.alarms = others;
}

export function isRaised({ alarms }: Control, kind: Alarm['kind']): boolean {
  return alarms.length > 0 && alarms.some((alarm) => alarm.kind === kind);
}

export function restoringError(): RpcError {
  return new RpcError(
    status.FAILED_PRECONDITION,
    'a restore has begun and not finished: wait for it, or run synod restore again if it was interrupted',
  );
}
