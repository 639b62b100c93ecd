import { memberNames } from '../../../lib/paxos/membership.js';
import { workingQuorum } from '../../../lib/paxos/quorums.js';
import type { Outgoing } from '../../../lib/peer/core.js';
import { crash } from './outages.js';
import type { Injector } from './storm.js';

const LONGEST_EXILE_MS = 1500;

/**
 * Leaves the leader with a minority of the acceptors, and a clock so slow that it does not give up. The others elect a
 * successor. When that has got some way, the old leader comes back in the middle of whatever it was doing.
 */
export const depose: Injector = (storm, victim) => {
  const { world, random } = storm;
  const { membership, network } = world;
  const leader = world.proposers.find(({ name, core }) => name === victim && core?.isLeader) ?? world.leader;
  if (!membership || !leader || world.proposers.length === 1 || storm.underWay.has('depose')) return undefined;
  const loyal = storm.shuffled(memberNames(membership));
  const rebels = loyal.splice(0, workingQuorum(membership.quorums));
  const rivals = world.proposers.map(({ name }) => name).filter((name) => name !== leader.name);

  storm.underWay.add('depose');
  world.separate([leader.name], rebels);
  world.separate(rivals, loyal);
  for (const name of rebels) network.reset(leader.name, name);
  leader.setClockRate(0.05);

  // The successor gets about as far as the old leader did. What it proposes beyond that may be lost.
  const lastSlot = (storm.moments.proposed.get(leader.name) ?? 0) + random.pick([-1, 0, 0, 0, 0, 0, 0, 2]);
  const hindrance = ({ message }: Outgoing, sender: string): number =>
    message.kind === 'accept' && message.slot > lastSlot && rivals.includes(sender) ? Number.POSITIVE_INFINITY : 0;
  const isHindered = random.chance(0.85);
  if (isHindered) network.hindrances.add(hindrance);

  const watch = (sender: string, { message }: Outgoing): void => {
    const settled = message.kind === 'heartbeat' || (message.kind === 'accept' && !isHindered) ? message.settled : -1;
    if (storm.isRaging && settled >= lastSlot && rivals.includes(sender)) bringBack(sender);
  };
  const bringBack = (successor?: string): void => {
    if (!world.sendListeners.delete(watch)) return;
    storm.note('comeback', `${leader.name}, after ${successor ?? 'nobody'}`);
    storm.soon(() => {
      world.join([leader.name], rebels.slice(0, 1));
      network.redial(leader.name);
    });
    storm.after(random.between(100, 300), () => {
      if (successor && random.chance(0.7)) crash(storm, [successor], true);
      world.join([leader.name, ...rivals], [...loyal, ...rebels]);
      network.hindrances.delete(hindrance);
      network.redial(leader.name);
      leader.setClockRate(1);
      storm.underWay.delete('depose');
    });
  };
  world.sendListeners.add(watch);
  storm.after(LONGEST_EXILE_MS, bringBack);
  return `${leader.name} keeps ${loyal.join(' ') || 'nobody'}`;
};
