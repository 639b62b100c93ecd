import { offeredLevel, type Release } from '../../../lib/peer/levels.js';
import type { Context } from './context.js';

/** Stands for the learners in a list of names, while none is known. */
export const ANY_LEARNER = 'a learner';

/** The other proposers and the learners: those that are up, and those that any of them lists. */
export function others({ neighbours }: Context): string[] {
  const all = [
    ...neighbours.listed('proposer'),
    ...neighbours.listed('learner'),
    ...neighbours.seenLearners(),
    ...neighbours.live(),
  ];
  const names = [...new Set(all.map(({ name }) => name))];
  return all.some(({ role }) => role === 'learner') ? names : [...names, ANY_LEARNER];
}

/**
 * The level that these acceptors and all other processes agree to, and who keeps it from being higher. A process that
 * is down may be an old one, or hold the level, so it agrees to nothing.
 */
export function agreedLevel(context: Context, acceptors: string[]): { level: number; note: string } {
  const { settings } = context;
  let agreed = settings.release.level;
  const obstacles = new Map<string, string[]>();
  for (const name of [settings.name, ...acceptors, ...others(context)]) {
    const release = releaseOf(context, name);
    const level = release ? offeredLevel(release) : 1;
    if (level >= settings.release.level) continue;
    agreed = Math.min(agreed, level);
    const why = !release
      ? 'no answer from'
      : level < release.level
        ? '--hold-level is set at'
        : `Synod ${release.version} runs at`;
    obstacles.set(why, [...(obstacles.get(why) ?? []), name]);
  }
  const note = [...obstacles].map(([why, names]) => `${why} ${names.sort().join(', ')}`).join('; ');
  return { level: agreed, note };
}

/** Undefined unless it is connected, and for a learner until its first word, which names the other learners. */
function releaseOf({ settings, neighbours }: Context, name: string): Release | undefined {
  if (name === settings.name) return settings.release;
  const neighbour = neighbours.get(name);
  if (!neighbour?.isLinked) return undefined;
  const hasSpoken = neighbour.role !== 'learner' || neighbour.about !== undefined || neighbour.release?.level === 1;
  return hasSpoken ? neighbour.release : undefined;
}
