import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { MAX_ACCEPTORS } from '../../lib/paxos/quorums.js';
import type { Role } from '../../lib/peer/messages.js';
import { isName, serviceName } from '../../lib/peer/names.js';
import { type Address, parseAddress } from '../../lib/runtime/address.js';
import {
  type AcceptorFlags,
  type LearnerFlags,
  type Peers,
  type ProposerFlags,
  prepareAcceptor,
  prepareLearner,
  prepareProposer,
  runServices,
  usage,
} from './service-run.js';

type Lists = `${Role}s`;

export interface NodeFlags
  extends Omit<AcceptorFlags & ProposerFlags & LearnerFlags, Lists | 'peerListen'>,
    Partial<Record<Lists, Peers>> {
  peers: Peers;
  peerListen?: Address;
}

export async function runNode(flags: NodeFlags): Promise<void> {
  const { name, data, peers } = flags;
  const address = peers.get(name);
  if (address === undefined)
    throw usage(`--name is ${name}, which --peers does not list: ${[...peers.keys()].join(', ')}`);
  const [acceptors, proposers, learners] = [
    listOf(flags, 'acceptor'),
    listOf(flags, 'proposer'),
    listOf(flags, 'learner'),
  ];
  if (acceptors.size > MAX_ACCEPTORS)
    throw usage(`a cluster has at most ${MAX_ACCEPTORS} acceptors, and each node is one`);
  for (const role of ['acceptor', 'learner']) {
    if (!existsSync(join(data, `${role}.db`))) continue;
    throw usage(
      `${data} is the folder of a separate ${role}. A node keeps its files in acceptor/ and learner/ below --data`,
    );
  }
  // A lost node takes a learner's copy with its votes. So there are copies enough for any minority of nodes to be lost.
  const trimCopies = flags.trimCopies ?? (peers.size > 1 ? Math.floor(peers.size / 2) + 1 : undefined);
  const shared = {
    ...flags,
    acceptors,
    proposers,
    learners,
    trimCopies,
    peerListen: flags.peerListen ?? parseAddress(address),
  };
  const as = (role: Role): typeof shared => ({ ...shared, name: serviceName(role, name), data: join(data, role) });
  await runServices(shared, {
    acceptor: await prepareAcceptor(as('acceptor'), learners.size > 1 ? as('learner').name : undefined),
    proposer: await prepareProposer(as('proposer'), as('acceptor').name),
    learner: await prepareLearner(as('learner')),
  });
}

/** The nodes' services of one role, and the separate ones. */
function listOf(flags: NodeFlags, role: Role): Peers {
  const list = new Map(flags[`${role}s`]);
  for (const [node, address] of flags.peers) {
    const name = serviceName(role, node);
    if (!isName(name)) throw usage(`the name ${node} is too long for a node, whose ${role} is called ${role}-NAME`);
    if (list.has(name)) throw usage(`--${role}s names ${name}, which is part of the node ${node}: leave it out`);
    list.set(name, address);
  }
  return list;
}
