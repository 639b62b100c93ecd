import { CHANGES } from './changes.js';
import { depose } from './depose.js';
import { DISK_FAULTS, wipeAllAllowed } from './disks.js';
import { leaveBehind } from './leave-behind.js';
import { LINK_FAULTS } from './links.js';
import type { Moment } from './moments.js';
import { OUTAGES } from './outages.js';
import { finishUpgrade, RESTARTS } from './restarts.js';
import { ROLLBACKS } from './rollbacks.js';
import type { Injector, Storm } from './storm.js';

const INJECTORS = {
  ...OUTAGES,
  ...LINK_FAULTS,
  depose,
  'leave-behind': leaveBehind,
  ...DISK_FAULTS,
  ...ROLLBACKS,
  ...RESTARTS,
  ...CHANGES,
} satisfies Record<string, Injector>;
export type Fault = keyof typeof INJECTORS;
export const FAULTS = Object.keys(INJECTORS) as Fault[];

/** A fault that fires on a moment of the protocol, mostly at the process whose moment it is. */
export interface Trap {
  moment: Moment;
  fault: Fault;
  chance: number;
}

export interface FaultPlan {
  /** These come at random times. */
  faults: Fault[];
  faultIntervalMs: number;
  traps: Trap[];
  /** Whether the storm ends by wiping all that may be wiped. */
  lastWipe: boolean;
}

/** Injects faults until it is stopped. Each undoes itself after a while. */
export class Nemesis {
  constructor(
    private readonly storm: Storm,
    private readonly plan: FaultPlan,
  ) {}

  start(): void {
    const { storm } = this;
    storm.moments.listeners.add((moment, actor) => {
      for (const trap of this.plan.traps) {
        if (!storm.isRaging || trap.moment !== moment || !storm.random.chance(trap.chance)) continue;
        storm.note(`at-${moment}`, actor);
        this.spring(trap.fault, actor);
      }
    });
    this.strike();
  }

  private strike(): void {
    const { storm, plan } = this;
    const { world, random } = storm;
    const victim = (random.chance(0.3) ? world.leader?.name : undefined) ?? random.pick(storm.names);
    this.inject(random.pick(plan.faults), victim);
    storm.after(random.between(0, 2 * plan.faultIntervalMs), () => this.strike());
  }

  heal(): void {
    const { storm } = this;
    const { world } = storm;
    // Whatever has too few copies now is then gone, and the checks will miss it.
    if (this.plan.lastWipe) storm.note('last-wipe', wipeAllAllowed(storm) ?? '');
    storm.isRaging = false;
    world.network.heal();
    for (const { name } of world.learners) world.machine(name).isFull = false;
    for (const process of world.processes.values()) process.setClockRate(1);
    finishUpgrade(storm);
    world.startAll();
  }

  /** At once, or just after the actor's messages have reached some of their receivers, or all. */
  private spring(fault: Fault, actor: string): void {
    const { storm } = this;
    const { world, random } = storm;
    const victim = random.chance(0.8) ? actor : random.pick(storm.names);
    if (fault === 'depose' || fault === 'leave-behind' || random.chance(0.4)) {
      this.inject(fault, victim);
      return;
    }
    const deaf = storm.some(storm.names, random.pick([0, 0.6]));
    for (const name of deaf) world.network.cut(actor, name);
    storm.soon(() => {
      for (const name of deaf) world.network.mend(actor, name);
      this.inject(fault, victim);
    });
  }

  private inject(fault: Fault, victim: string): void {
    const injector: Injector = INJECTORS[fault];
    const detail = injector(this.storm, victim);
    if (detail !== undefined) this.storm.note(fault, detail);
  }
}
