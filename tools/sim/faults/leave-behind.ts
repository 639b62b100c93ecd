import { memberNames } from '../../../lib/paxos/membership.js';
import { workingQuorum } from '../../../lib/paxos/quorums.js';
import type { Moment } from './moments.js';
import type { Injector } from './storm.js';

/** A learner misses the end of an epoch, and then reaches only acceptors that have missed the start of the next. */
export const leaveBehind: Injector = (storm) => {
  const { world, random, moments } = storm;
  if (world.learners.length === 1 || storm.underWay.has('leave-behind')) return undefined;
  const learner = random.pick(world.learners).name;
  const [before, acceptors] = [world.membership, world.acceptors.map(({ name }) => name)];
  storm.underWay.add('leave-behind');
  world.separate([learner], storm.names);

  let unaware: string[] = [];
  const onMoment = (moment: Moment): void => {
    const next = world.membership;
    if (moment !== 'new-epoch' || !next || next.epoch === before?.epoch || !storm.isRaging) return;
    moments.listeners.delete(onMoment);
    // The next epoch keeps a working quorum, of newcomers as far as there are any.
    const wasMember = (name: string): number => Number(before && memberNames(before).includes(name));
    const members = storm.shuffled(memberNames(next)).sort((a, b) => wasMember(a) - wasMember(b));
    unaware = acceptors.filter((name) => !members.slice(0, workingQuorum(next.quorums)).includes(name));
    world.separate(unaware, storm.names);
    storm.after(random.between(100, 600), () => {
      world.join([learner], unaware);
      world.network.redial(learner);
    });
  };
  moments.listeners.add(onMoment);
  storm.after(random.between(600, 1200), () => {
    moments.listeners.delete(onMoment);
    world.join([learner, ...unaware], storm.names);
    storm.underWay.delete('leave-behind');
  });
  return learner;
};
