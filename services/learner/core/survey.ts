import { levelOf, memberNamed } from '../../../lib/paxos/membership.js';
import { MAX_ACCEPTORS, quorumsFor, workingQuorum } from '../../../lib/paxos/quorums.js';
import type { Member, Membership, Quorums } from '../../../lib/paxos/types.js';
import { offeredLevel } from '../../../lib/peer/levels.js';
import { type Sources, whyStuck } from './problems.js';
import type { Remains } from './replica.js';

/** Holds the place of a member that does not answer. Whatever disk it comes back with is admitted. */
const NO_DISK = 'none';

/** What is left of a cluster that has lost its quorum, and the acceptors of the one that can be made of it. */
export interface Survey {
  lost: Membership;
  remains: Remains[];
  /** The learner that is furthest ahead, and the epoch of its next slot. */
  newest: { name: string; applied: number; epoch: number };
  /** The acceptors that have a disk of the cluster. */
  holders: string[];
  members: Member[];
  quorums: Quorums;
}

/** Gives the reason instead, for people, if no recovery may be made. */
export function survey(sources: Sources): Survey | string {
  const { view, settings } = sources.context;
  const lost = view.likelyMembership();
  if (!lost) return 'no process in reach holds anything of a cluster. Found a new one, and restore a backup';
  const obstacle = whyNot(sources, lost);
  if (obstacle) return obstacle;

  const acceptors = view.routes(lost).filter(({ name }) => memberNamed(lost, name) || view.seeds.has(name));
  const states = acceptors.map(({ name, address }) => ({ address, ...acceptorRemains(sources, lost, name) }));
  const answering = states.filter(({ state }) => state === 'holds-data' || state === 'blank').slice(0, MAX_ACCEPTORS);
  if (answering.length === 0) return 'no acceptor answers. Start them, with empty folders where the disks are lost';
  const absent = states.filter(
    ({ name, state }) => memberNamed(lost, name) && (state === 'silent' || state === 'foreign'),
  );
  const quorumsOf = (size: number): Quorums => (size === lost.members.length ? lost.quorums : quorumsFor(size));
  const all = [...answering, ...absent];
  const keepsAll = all.length <= MAX_ACCEPTORS && answering.length >= workingQuorum(quorumsOf(all.length));
  const members = (keepsAll ? all : answering).map(({ name, address, state }) => ({
    name,
    address,
    diskId: (state !== 'foreign' && view.status(name)?.diskId) || NO_DISK,
  }));

  const learners = [settings.name, ...sources.learners.routes.map(({ name }) => name)].map((name) =>
    learnerRemains(sources, lost, name),
  );
  const [newest] = learners.filter(({ state }) => state === 'holds-data').sort((a, b) => b.slot - a.slot);
  return {
    lost,
    remains: [...states, ...learners.toSorted((a, b) => (a.name < b.name ? -1 : 1))].map(
      ({ name, role, state, slot }) => ({ name, role, state, slot }),
    ),
    newest: { name: newest?.name ?? '', applied: newest?.slot ?? 0, epoch: newest?.epoch ?? 0 },
    holders: states.filter(({ state }) => state === 'holds-data').map(({ name }) => name),
    members: members.sort((a, b) => (a.name < b.name ? -1 : 1)),
    quorums: quorumsOf(members.length),
  };
}

function whyNot(sources: Sources, lost: Membership): string {
  const { context, proposers } = sources;
  const { view, neighbours, settings, host } = context;
  const successor = view.successor();
  if (successor)
    return `cluster ${lost.clusterId} has been recovered already, as ${successor.clusterId}: see \`synod status\``;
  const stuck = whyStuck(sources) || host.alarm();
  if (stuck) return `ask another learner, since this one has a fault: ${stuck}`;

  if (view.hasQuorumOfDisks(lost)) return 'the quorum is alive: enough acceptors answer with their disks';
  const up = [...proposers.statuses.keys()].filter((name) => proposers.status(name));
  const working = up.find(
    (name) => proposers.status(name)?.reachesDisks && neighbours.get(name)?.clusterId === lost.clusterId,
  );
  if (working) return `the quorum is alive: ${working} reaches it, although this learner does not`;
  if (up.length === 0) return 'no proposer answers. Start one first';

  const names = [
    ...up,
    ...view
      .routes(lost)
      .map(({ name }) => name)
      .filter((name) => view.status(name)),
  ];
  const { level } = settings.release;
  for (const name of [settings.name, ...names]) {
    const release = neighbours.get(name)?.release ?? settings.release;
    if (release.level < level) return `${name} runs a release that cannot take part in a recovery. Upgrade it first`;
    if (offeredLevel(release) < level && levelOf(lost) < level) {
      return `a recovery raises the feature level to ${level}, and ${name} holds it back. Start it without --hold-level`;
    }
  }
  return '';
}

function acceptorRemains({ context }: Sources, lost: Membership, name: string): Remains {
  const status = context.view.status(name);
  return {
    name,
    role: 'acceptor',
    state: stateOf(status && (status.membership?.clusterId ?? ''), lost),
    slot: status?.highest ?? 0,
  };
}

function learnerRemains(
  { context, log, learners }: Sources,
  lost: Membership,
  name: string,
): Remains & { epoch: number } {
  if (name === context.settings.name) {
    const { membership, applied } = log.applier;
    return {
      name,
      role: 'learner',
      state: stateOf(membership?.clusterId ?? '', lost),
      slot: applied,
      epoch: membership?.epoch ?? 0,
    };
  }
  const peer = learners.statuses.get(name);
  const clusterId = peer && context.reach.isUp(name) ? (peer.epoch > 0 ? peer.clusterId : '') : undefined;
  const state = stateOf(clusterId, lost);
  // A snapshot has only what is stored, and a learner with a full disk stores no more.
  const slot = (peer?.alarm ? peer.durable : peer?.applied) ?? 0;
  return { name, role: 'learner', state, slot, epoch: peer?.epoch ?? 0 };
}

/** `clusterId` is undefined if the process does not answer, and empty if it is blank. */
function stateOf(clusterId: string | undefined, lost: Membership): Remains['state'] {
  if (clusterId === undefined) return 'silent';
  return clusterId === '' ? 'blank' : clusterId === lost.clusterId ? 'holds-data' : 'foreign';
}
