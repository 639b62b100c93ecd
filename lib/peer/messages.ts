import type { AcceptorState as WireAcceptorState } from '../../generated/peer/synod/peer/v1/AcceptorState.js';
import type { Batch as WireBatch } from '../../generated/peer/synod/peer/v1/Batch.js';
import type { Carry as WireCarry } from '../../generated/peer/synod/peer/v1/Carry.js';
import type { ClientRecord as WireClientRecord } from '../../generated/peer/synod/peer/v1/ClientRecord.js';
import type { Entry as WireEntry } from '../../generated/peer/synod/peer/v1/Entry.js';
import type { Envelope as WireEnvelope } from '../../generated/peer/synod/peer/v1/Envelope.js';
import type { LearnerPosition as WireLearnerPosition } from '../../generated/peer/synod/peer/v1/LearnerPosition.js';
import type { Mark as WireMark } from '../../generated/peer/synod/peer/v1/Mark.js';
import type { Register as WireRegister } from '../../generated/peer/synod/peer/v1/Register.js';
import type { VoteRecord as WireVoteRecord } from '../../generated/peer/synod/peer/v1/VoteRecord.js';
import type { Checked } from '../paxos/types.js';

export const ROLES = ['acceptor', 'proposer', 'learner'] as const;
export type Role = (typeof ROLES)[number];

export interface Peer {
  name: string;
  role: Role;
}

export type Kind = NonNullable<WireEnvelope['kind']>;

/** One kind of message. proto/synod/peer/v1/peer.proto explains them all. */
export type MessageOf<K extends Kind> = { kind: K } & Checked<NonNullable<WireEnvelope[K]>>;
export type Message = { [K in Kind]: MessageOf<K> }[Kind];

export interface Envelope {
  clusterId: string;
  epoch: number;
  mark?: Mark;
  message: Message;
}

export type AcceptorStatus = MessageOf<'acceptorStatus'>;
export type About = MessageOf<'about'>;
export type Claim = NonNullable<About['holder']>;
export type Carry = Checked<WireCarry>;
export type Mark = Checked<WireMark>;
export type VoteRecord = Checked<WireVoteRecord>;
export type AcceptorState = Checked<WireAcceptorState>;
export type Register = Checked<WireRegister>;
export type Entry = Checked<WireEntry>;
export type Batch = Checked<WireBatch>;
export type LearnerPosition = Checked<WireLearnerPosition>;
export type ModeSetting = NonNullable<LearnerPosition['mode']>;
export type ClientRecord = Checked<WireClientRecord>;
export type StateHash = MessageOf<'learnerStatus'>['hashes'][number];
