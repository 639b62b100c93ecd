import { BALLOT_ZERO, compareBallots } from '../../../lib/paxos/ballot.js';
import type { MessageOf, Register } from '../../../lib/peer/messages.js';
import type { AcceptorDisk } from './disk.js';

export type RegisterMessage = MessageOf<'registerRead'> | MessageOf<'registerPrepare'> | MessageOf<'registerAccept'>;

/** The acceptor of Basic Paxos, one instance for each name. Every message is answered with the state that it leaves. */
export function voteOnRegister(disk: AcceptorDisk, message: RegisterMessage): MessageOf<'registerReply'> {
  const before = disk.register(message.name) ?? { name: message.name, promised: BALLOT_ZERO };
  const after = step(before, message);
  if (after !== before) disk.putRegister(after);
  return { kind: 'registerReply', id: message.id, promised: after.promised, vote: after.vote };
}

function step(register: Register, message: RegisterMessage): Register {
  if (message.kind === 'registerRead') return register;
  const { ballot } = message;
  const order = compareBallots(ballot, register.promised);
  if (message.kind === 'registerPrepare') return order > 0 ? { ...register, promised: ballot } : register;

  const alreadyVoted = register.vote !== undefined && compareBallots(register.vote.ballot, ballot) === 0;
  if (order < 0 || alreadyVoted) return register;
  const vote = { slot: 0, ballot, fast: ballot.round === 0, valueId: message.value.id, value: message.value };
  return { name: register.name, promised: ballot, vote };
}
