import type { Random } from '../history/random.js';
import { MOMENTS, type Moment } from './faults/moments.js';
import { FAULTS, type Fault, type FaultPlan, type Trap } from './faults/nemesis.js';

/** Faults that do their harm together, and the moments at which they do it. */
export interface Theme {
  faults: Fault[];
  moments: Moment[];
  /** These come only at their own moment. */
  traps?: Trap[];
  /** With fewer processes of a role, the faults would seldom fit. */
  least?: { acceptors?: number; proposers?: number; learners?: number };
  backups?: true;
  lastWipe?: true;
}

const THEMES: Theme[] = [
  {
    faults: ['crash', 'power-cut', 'pause'],
    moments: ['prepare', 'election', 'first-accept', 'fast-round', 'recovery'],
  },
  {
    faults: ['cut', 'cut-link', 'split', 'reset'],
    moments: ['election', 'first-accept', 'register-accept', 'new-epoch'],
  },
  {
    faults: ['weather', 'lose-kind', 'delay-kind', 'wild-clock', 'mode'],
    moments: ['founding', 'prepare', 'seal', 'new-epoch'],
  },
  {
    faults: ['reset'],
    moments: [],
    traps: [
      { moment: 'carry', fault: 'depose', chance: 0.7 },
      { moment: 'stop-entry', fault: 'depose', chance: 0.2 },
      { moment: 'recovery', fault: 'depose', chance: 0.05 },
    ],
    least: { acceptors: 3, proposers: 2 },
    backups: true,
  },
  {
    faults: ['membership', 'quorums'],
    moments: ['election', 'admission'],
    traps: [
      { moment: 'stop-entry', fault: 'leave-behind', chance: 0.7 },
      { moment: 'seal', fault: 'laggard', chance: 0.15 },
    ],
    least: { learners: 2 },
  },
  {
    faults: ['wipe-acceptor', 'laggard'],
    moments: ['admission'],
    least: { acceptors: 3, learners: 2 },
    lastWipe: true,
  },
  { faults: ['membership', 'laggard'], moments: ['new-epoch'], least: { learners: 2 }, lastWipe: true },
  {
    faults: ['wipe-acceptor', 'wipe-learner', 'wipe-all-allowed', 'laggard', 'full-disk'],
    moments: ['founding', 'stop-entry', 'new-epoch', 'admission', 'trim', 'snapshot'],
    least: { learners: 2 },
  },
  {
    faults: ['roll-back-acceptor', 'roll-back-learner'],
    moments: ['election', 'seal', 'admission'],
    least: { acceptors: 3 },
  },
  { faults: ['stale-lists', 'wipe-zone'], moments: ['founding', 'new-epoch'] },
  { faults: ['depose'], moments: ['first-accept', 'carry', 'stop-entry'], least: { acceptors: 3, proposers: 2 } },
  { faults: ['upgrade', 'downgrade'], moments: ['rising', 'stop-entry'] },
];

/** These would set off a trap all the time. */
const FREQUENT: Moment[] = ['prepare', 'recovery', 'register-accept', 'trim'];

/** One theme leads. Others join it by chance, and so does any single fault at any moment. */
export function drawFaults(random: Random, isAllowed: (fault: Fault) => boolean): { lead: Theme; plan: FaultPlan } {
  const lead = random.pick(THEMES);
  const company = random.pick([0.05, 0.15, 0.4]);
  const themes = THEMES.filter((theme) => theme === lead || random.chance(company));
  const share = (fault: Fault): number => (themes.some(({ faults }) => faults.includes(fault)) ? 0.85 : company / 5);
  const faults = FAULTS.filter((fault) => random.chance(share(fault)) && isAllowed(fault));
  if (faults.length === 0) faults.push('crash');

  const trap = (moment: Moment, choices: Fault[], likelihood: number): Trap[] => {
    if (choices.length === 0 || !random.chance(likelihood)) return [];
    const chance = random.pick([0.15, 0.5, 0.9]) * (FREQUENT.includes(moment) ? 0.2 : 1);
    return [{ moment, fault: random.pick(choices), chance }];
  };
  const traps = MOMENTS.flatMap((moment) => trap(moment, faults, company / 2));
  for (const theme of themes) {
    const own = theme.faults.filter((fault) => faults.includes(fault));
    traps.push(...(theme.traps ?? []), ...theme.moments.flatMap((moment) => trap(moment, own, 0.4)));
  }
  return {
    lead,
    plan: {
      faults,
      traps,
      faultIntervalMs: random.pick([100, 250, 600]),
      lastWipe: lead.lastWipe ?? random.chance(0.5),
    },
  };
}
