import { Tally } from '../../../../lib/paxos/tally.js';
import type { Membership } from '../../../../lib/paxos/types.js';
import type { MessageOf } from '../../../../lib/peer/messages.js';
import { ofKind, runAcceptor } from '../cores.js';

export interface RegisterWrite {
  name: string;
  bytes: number;
  /** The acceptors that it reaches before any seal does. It reaches the others afterwards. */
  reaches: string[];
}

export interface SealedRegisters {
  chosen: Map<string, Buffer>;
  /** Each acceptor's answer to a seal. */
  pages: MessageOf<'sealed'>[];
}

/**
 * An acceptor's registers and its log have no state in common, and a sealed acceptor always answers alike. So the
 * registers are played out once, beforehand, and a leader may then hear from any quorum.
 */
export function sealRegisters(membership: Membership, writes: readonly RegisterWrite[]): SealedRegisters {
  const ballot = { round: 1, incarnation: 1, step: 0 };
  const registers = writes.map(({ name, bytes, reaches }, id) => {
    const value = { id: name, origin: '', payload: Buffer.alloc(bytes, name) };
    const accept = { kind: 'registerAccept', id, name, ballot, value } as const;
    return { accept, reaches, tally: new Tally(membership.quorums) };
  });
  const pages = membership.members.flatMap(({ name }) => {
    const { sent } = runAcceptor(membership, [
      ...registers.filter(({ reaches }) => reaches.includes(name)).map(({ accept }) => accept),
      { kind: 'seal', after: '' },
      ...registers.map(({ accept }) => accept),
    ]);
    for (const { id, vote } of ofKind('registerReply', sent)) if (vote) registers[id]?.tally.add(name, vote);
    return ofKind('sealed', sent);
  });
  const chosen = registers.filter(({ tally }) => tally.chosen);
  return { chosen: new Map(chosen.map(({ accept }) => [accept.name, accept.value.payload])), pages };
}
