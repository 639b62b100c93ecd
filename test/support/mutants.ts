import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { temporaryFolder } from './cluster.js';

/** A bug, as edits to the compiled code: [file, text, replacement]. None of this is in the product. */
type Mutant = [string, string, string][];

const QUORUMS = 'lib/paxos/quorums.js';
const PLANNER = 'services/proposer/core/change-planner.js';
const EPOCH_END = 'services/proposer/core/epoch-end.js';
const FOUNDER = 'services/proposer/core/founder.js';
const ACCEPTOR = 'services/acceptor/core/acceptor.js';
const WINDOW = 'services/learner/core/slot-window.js';

/** The planner and the end of the epoch each wait for learners, and either would be enough. So this changes both. */
function waitForLearners(forAdmission: string, forOtherNames: string): Mutant {
  const copies = (current: string, members: string): string =>
    `(String(${members}.map((m) => m.name)) === String(${current}.members.map((m) => m.name)) ? ${forAdmission} : ${forOtherNames})`;
  return [
    [PLANNER, 'ready < copies', `ready < ${copies('current', 'members')}`],
    [EPOCH_END, '< this.reports.copies', `< ${copies('membership', 'this.plan.members')}`],
    [EPOCH_END, 'stored < reports.copies', `stored < ${copies('this.membership', 'plan.members')}`],
  ];
}

export const MUTANTS = {
  'the sync is skipped': [['services/acceptor/core/lineage.js', 'disk.sync();', '']],
  'a promise is ignored': [['services/acceptor/core/log-voter.js', 'return order >= 0;', 'return true;']],
  'the classic quorum is one too small': [
    [QUORUMS, 'given.classic || majority', 'given.classic || Math.max(1, majority - 1)'],
  ],
  'the phase-1 quorum is one too small': [
    [QUORUMS, 'return { phase1, classic,', 'return { phase1: Math.max(1, phase1 - 1), classic,'],
  ],
  'the fast quorum is only a majority': [[QUORUMS, 'Math.floor((2 * acceptors - phase1) / 2) + 1', 'majority']],
  'the value rule counts lower ballots': [
    [
      'lib/paxos/value-rule.js',
      'mostFrequent(highest)',
      'mostFrequent([...highest, ...votes.filter((v) => !highest.includes(v))])',
    ],
  ],
  'a reply does not wait for earlier slots': [
    [
      WINDOW,
      'get chosen() {',
      `get chosen() {
        const [number, later] = [...this.slots].find(([, slot]) => slot.tally.chosen) ?? [];
        if (later && !this.slots.get(this.next)?.tally.chosen) this.slots.set(number, this.slot(this.next)).set(this.next, later);`,
    ],
    [WINDOW, 'this.slots.get(vote.slot)?.values', 'this.slots.get(this.next)?.values'],
  ],
  'a blank acceptor may vote': [['lib/paxos/membership.js', '?.diskId === diskId', ' !== undefined']],
  'a read asks too few acceptors': [['services/learner/core/barriers.js', '>= membership.quorums.phase1)', '>= 1)']],
  'duplicates are applied': [
    [
      'services/learner/core/client-table.js',
      'if (repeat)\n            return repeat;',
      'if (repeat) return undefined;',
    ],
  ],
  'registers are not carried into the next epoch': [
    ['services/learner/core/applier.js', 'machine.carryRegister(name, value);', ';'],
  ],
  "a register's promise is ignored": [['services/acceptor/core/register-voter.js', 'order < 0 || ', '']],
  // Either of these two guards would be enough.
  'a leader takes a settled slot for its own, and ends the epoch without a confirmation': [
    ['services/proposer/core/sequencer.js', 'Math.min(slot, this.inheritedThrough)', 'slot'],
    [EPOCH_END, 'return applied > 0 ?', 'return true ?'],
  ],
  'blank acceptors are enough to found a cluster': [
    [FOUNDER, 'if (claims.length > 0)', 'if (false)'],
    [FOUNDER, 'if (wait)', 'if (false)'],
  ],
  'an admission waits for one learner only': waitForLearners('1', 'this.reports.copies'),
  'the members change without waiting for learners': waitForLearners('this.reports.copies', '0'),
  'votes are trimmed at one copy': [['services/proposer/core/learner-reports.js', '[this.copies - 1]', '[0]']],
  'barriers do not start again in a new epoch': [['services/learner/core/learner.js', 'this.barriers.restart();', '']],
  'a fetch gives votes of any epoch': [['services/acceptor/core/pages.js', 'stored.epoch === epoch', 'true']],
  'a folder that has gone back is not noticed': [[ACCEPTOR, 'this.lineage.lacks(mark)', 'false']],
  'a voter that has started speaks before a learner has come': [
    ['services/acceptor/core/listening.js', 'untilMs = Number.POSITIVE_INFINITY', 'untilMs = 0'],
  ],
} satisfies Record<string, Mutant>;

export function buildMutant(name: keyof typeof MUTANTS): string {
  return plant(MUTANTS[name]);
}

/** Copies the build, plants the bug in the copy, and returns the copy's dist folder. */
export function plant(mutant: Mutant): string {
  const folder = temporaryFolder();
  cpSync('dist', join(folder, 'dist'), { recursive: true, filter: (path) => !path.endsWith('.d.ts') });
  cpSync('package.json', join(folder, 'package.json'));
  for (const shared of ['node_modules', 'proto']) symlinkSync(resolve(shared), join(folder, shared));
  for (const [file, text, replacement] of mutant) {
    const path = join(folder, 'dist', file);
    const parts = readFileSync(path, 'utf8').split(text);
    if (parts.length !== 2) throw new Error(`${file} should hold ${JSON.stringify(text)} exactly once`);
    writeFileSync(path, parts.join(replacement));
  }
  return join(folder, 'dist');
}
