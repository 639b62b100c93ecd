import { memberNames } from '../../../lib/paxos/membership.js';
import { MODES } from '../../../lib/paxos/types.js';
import type { Change } from '../../../services/learner/core/change-request.js';
import { call, RENEWAL } from '../calls.js';
import type { Injector, Storm } from './storm.js';

const TIMEOUT_MS = 1500;

/** What operators do. They ask whenever they like: it is for the leader to refuse what is unsafe. */
export const CHANGES = {
  mode({ world, random }) {
    const mode = random.pick(MODES);
    call<Buffer>(world, random.pick(world.learners), TIMEOUT_MS, (core, waiter) => core.execute(mode, waiter), ignore);
    return mode;
  },

  membership(storm) {
    const { world, random } = storm;
    if (!world.membership) return undefined;
    const members = memberNames(world.membership);
    const outsiders = world.acceptors.map(({ name }) => name).filter((name) => !members.includes(name));
    const add = outsiders.length > 0 && random.chance(0.7) ? random.pick(outsiders) : '';
    const remove = !add || random.chance(0.6) ? random.pick(members) : '';
    ask(storm, { ...RENEWAL, add, remove, address: `${add}:1` });
    return `add ${add || 'none'}, remove ${remove || 'none'}`;
  },

  /** Some of these are unsafe. */
  quorums(storm) {
    const size = storm.world.membership?.members.length ?? 1;
    const phase1 = storm.random.integer(1, size);
    const quorums = { phase1, classic: storm.random.integer(Math.max(1, size - phase1), size), fast: 0 };
    ask(storm, { ...RENEWAL, quorums });
    return JSON.stringify(quorums);
  },
} satisfies Record<string, Injector>;

function ask({ world, random }: Storm, change: Change): void {
  const learner = random.pick(world.learners);
  call<void>(world, learner, TIMEOUT_MS, (core, waiter) => core.changeMembership(change, waiter), ignore);
}

function ignore(): void {}
