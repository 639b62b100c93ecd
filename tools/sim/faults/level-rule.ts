import { levelOf, memberNamed } from '../../../lib/paxos/membership.js';
import { offeredLevel } from '../../../lib/peer/levels.js';
import { Violation } from '../agreement.js';
import type { World } from '../world.js';

/** The level must not rise past a process that everybody knows of, and that has never offered it. */
export function watchLevel(world: World): void {
  const offered = new Map<string, number>();
  const unlisted = new Set<string>();
  world.onStart.push(({ name, role }) => {
    const { release, proposers, learners } = world.flags(name);
    offered.set(name, Math.max(offered.get(name) ?? 1, offeredLevel(release)));
    if (role !== 'proposer') return;
    for (const other of world.processes.keys()) if (![...proposers, ...learners].includes(other)) unlisted.add(other);
  });
  const isKnown = (name: string): boolean =>
    world.process(name).role === 'acceptor'
      ? [...world.agreement.memberships.values()].every((membership) => memberNamed(membership, name))
      : !unlisted.has(name);
  let level = 1;
  world.listeners.push((_, event) => {
    if (event.kind !== 'entered-epoch' || levelOf(event.membership) <= level) return;
    level = levelOf(event.membership);
    const passed = [...world.processes.keys()].find((name) => (offered.get(name) ?? 1) < level && isKnown(name));
    if (passed) throw new Violation(`level: the cluster has risen to ${level}, which ${passed} never agreed to`);
  });
}
