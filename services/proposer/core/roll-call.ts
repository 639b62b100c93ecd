import { offeredLevel } from '../../../lib/peer/levels.js';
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
  const { settings, neighbours } = context;
  const notes = new Map<number, string[]>([[settings.release.level, []]]);
  for (const name of [settings.name, ...acceptors, ...others(context)]) {
    const neighbour = neighbours.get(name);
    const release = name === settings.name ? settings.release : neighbour?.isLinked ? neighbour.release : undefined;
    // A learner's first word names the other learners.
    const hasSpoken = neighbour?.role !== 'learner' || neighbour.about !== undefined || release?.level === 1;
    const level = release && hasSpoken ? offeredLevel(release) : 1;
    if (level >= settings.release.level) continue;
    const why =
      !release || !hasSpoken ? 'does not answer' : level < release.level ? 'holds it' : `runs Synod ${release.version}`;
    notes.set(level, [...(notes.get(level) ?? []), `${name} ${why}`]);
  }
  const level = Math.min(...notes.keys());
  return { level, note: notes.get(level)?.join(', ') ?? '' };
}
