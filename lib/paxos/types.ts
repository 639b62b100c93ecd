import type { Ballot as WireBallot } from '../../generated/peer/synod/peer/v1/Ballot.js';
import type { Member as WireMember } from '../../generated/peer/synod/peer/v1/Member.js';
import type { Membership as WireMembership } from '../../generated/peer/synod/peer/v1/Membership.js';
import type { Quorums as WireQuorums } from '../../generated/peer/synod/peer/v1/Quorums.js';
import type { Value as WireValue } from '../../generated/peer/synod/peer/v1/Value.js';
import type { Vote as WireVote } from '../../generated/peer/synod/peer/v1/Vote.js';

/** A generated type once the codec has checked that no required field is missing. */
export type Checked<T> = T extends Buffer | string | number | boolean
  ? T
  : T extends (infer Item)[]
    ? Checked<Item>[]
    : { [K in keyof T as K extends `_${string}` ? never : K]: Checked<NonNullable<T[K]>> };

// proto/synod/peer/v1/paxos.proto explains the fields.
export type Ballot = Checked<WireBallot>;
export type Member = Checked<WireMember>;
export type Membership = Checked<WireMembership>;
export type Quorums = Checked<WireQuorums>;
export type Value = Checked<WireValue>;
export type Vote = Checked<WireVote>;

export const NO_OP: Value = { id: '', origin: '', payload: Buffer.alloc(0) };

export const MODES = ['classic', 'fast', 'auto'] as const;
export type Mode = (typeof MODES)[number];

export function isMode(text: string): text is Mode {
  return (MODES as readonly string[]).includes(text);
}
