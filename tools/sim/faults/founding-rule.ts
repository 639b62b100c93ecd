import type { World } from '../world.js';

const BOUNDED_WAIT_MS = 10_000;

/**
 * What docs/guarantees.md promises of founding: no second cluster while a process that the founder has to ask holds
 * data of the first. Faults do not stop at this edge, so it only says whether a run has gone over it.
 */
export class FoundingRule {
  /** A proposer has offered to found a cluster, and could not have known better. */
  isBroken = false;
  private readonly startedAtMs = new Map<string, number>();

  constructor(private readonly world: World) {
    world.onStart.push((process) => this.startedAtMs.set(process.name, process.now()));
    world.listeners.push((founder, event) => {
      if (event.kind === 'founding' && world.membership) this.isBroken ||= this.isBlind(founder, event.without);
    });
  }

  private isBlind(founder: string, silent: string[]): boolean {
    const { world } = this;
    const { release, founding, acceptors } = world.flags(founder);
    // The first release asks nobody.
    if (release.level === 1) return true;
    const waitedMs = world.process(founder).now() - (this.startedAtMs.get(founder) ?? 0);
    const mayGiveUp = founding === 'never' || (founding === 'bounded' && waitedMs >= BOUNDED_WAIT_MS);
    if (mayGiveUp && silent.length > 0) return true;
    if (acceptors.some((name) => world.disk(name).syncedState.membership)) return false;
    // It waits for one learner, whichever that is, and for everybody that is listed by those that it asks.
    return world.learners.some(({ name }) => !this.listedFrom([founder, name]).some((asked) => this.holdsData(asked)));
  }

  private listedFrom(first: string[]): string[] {
    const names = new Set(first);
    for (const name of names) {
      const { release, proposers, learners } = this.world.flags(name);
      if (release.level > 1) for (const listed of [...proposers, ...learners]) names.add(listed);
    }
    return [...names];
  }

  private holdsData(name: string): boolean {
    return this.world.process(name).role === 'learner' && this.world.storedSlot(name) >= 0;
  }
}
