import { status } from '@grpc/grpc-js';
import type { AlarmMember } from '../../../../generated/public/etcdserverpb/AlarmMember.js';
import type { AlarmRequest__Output } from '../../../../generated/public/etcdserverpb/AlarmRequest.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { Alarm } from '../../database/control/control.js';
import { onlyRoot } from '../../database/users/users.js';
import type { Call } from '../port/call.js';
import type { ClientContext } from '../port/context.js';
import { memberId } from './header.js';
import { learnersOf } from './members.js';

const ETCD_NAMES = { no_space: 'NOSPACE', corrupt: 'CORRUPT' } as const;
const KINDS = { NOSPACE: 'ALARM_KIND_NO_SPACE', CORRUPT: 'ALARM_KIND_CORRUPT' } as const;
/** An alarm may be raised under an id that no learner has. No learner's name begins with this. */
const BARE_ID = '#';

/** An alarm in the words of etcd's `Status`, and why it is raised. */
export function describeAlarm(alarm: Alarm): string {
  return `memberID:${idOf(alarm)} alarm:${ETCD_NAMES[alarm.kind]} (${alarm.reason})`;
}

/** Lists, raises or clears alarms. Gives those that it concerned. */
export async function handleAlarm(
  { replica, database, commands, door }: ClientContext,
  { action, alarm: type, memberID }: AlarmRequest__Output,
  call: Call,
): Promise<AlarmMember[]> {
  await replica.barrier(call.timeoutMs);
  const isNamed = (alarm: Alarm): boolean => ETCD_NAMES[alarm.kind] === type && idOf(alarm) === memberID;
  if (action === 'GET')
    return listed(database.alarms().filter(({ kind }) => type === 'NONE' || ETCD_NAMES[kind] === type));
  door.check(call, onlyRoot);
  if (type === 'NONE') return [];
  if (!(type in KINDS) || (action !== 'ACTIVATE' && action !== 'DEACTIVATE')) {
    throw new RpcError(status.INVALID_ARGUMENT, 'there is no such alarm or action');
  }
  const kind = KINDS[type];
  if (action === 'ACTIVATE') {
    const member = learnersOf(replica.status()).find(({ name }) => `${memberId(name)}` === memberID);
    const learner = member?.name ?? (memberID === '0' ? '' : `${BARE_ID}${memberID}`);
    await commands.propose({ raise_alarm: { kind, learner, reason: 'raised by a client' } }, call.timeoutMs);
    return [{ memberID, alarm: type }];
  }
  const raised = database.control.alarms.filter(isNamed);
  for (const { learner } of raised) await commands.propose({ clear_alarm: { kind, learner } }, call.timeoutMs);
  const lasting = database.alarms().find(isNamed);
  if (lasting !== undefined) {
    throw new RpcError(status.FAILED_PRECONDITION, `this alarm ends by itself with its cause: ${lasting.reason}`);
  }
  return listed(raised);
}

function idOf({ learner }: Alarm): string {
  if (learner === '') return '0';
  return learner.startsWith(BARE_ID) ? learner.slice(BARE_ID.length) : `${memberId(learner)}`;
}

/** etcd has at most one alarm of a kind for each member. */
function listed(alarms: Alarm[]): AlarmMember[] {
  const members = alarms.map((alarm) => ({ memberID: idOf(alarm), alarm: ETCD_NAMES[alarm.kind] }));
  return [...new Map(members.map((member) => [`${member.memberID} ${member.alarm}`, member])).values()];
}
