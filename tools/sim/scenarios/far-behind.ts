import { itemCommand } from '../list.js';
import { Script } from '../script.js';
import type { WorldOptions } from '../world.js';

/** A world in which l1 has just come back over a slow link, while writers fill a page in each round trip. */
export function farBehind(flags?: WorldOptions['flags']): { world: Script; lag(): number; snapshots: string[] } {
  const world = new Script({ zoneDelayMs: 25, acceptorSettings: { pageBytes: 2000, retainBytes: 1 << 30 }, flags });
  const snapshots = world.watch('snapshot-wanted');
  const write = (): void => {
    world.call<Buffer>('l0', (core, waiter) => core.execute(itemCommand('x', 1500), waiter));
    world.clock.after(10, write);
  };
  world.crash('l1');
  write();
  world.clock.run(2000);
  world.startAll();
  const applied = (index: number): number => world.learners[index]?.core?.appliedSlot ?? Number.NaN;
  return { world, lag: () => applied(0) - applied(1), snapshots };
}
