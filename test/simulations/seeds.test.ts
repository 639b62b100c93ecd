import { expect, test } from 'vitest';
import { memberNames } from '../../lib/paxos/membership.js';
import { RELEASE } from '../../tools/sim/launch.js';
import { simulate } from '../../tools/sim/run.js';
import { scenarioFor } from '../../tools/sim/scenario.js';
import { Workload } from '../../tools/sim/workload.js';
import { expectSeedsToPass, LAST_SEED, LAST_SEED_OF_GATE } from '../support/seeds.js';

// In each, a process lists only acceptors that were replaced or lost their disks: see the known failures in docs/limits.md.
// A change to the protocol may move these to other seeds, which `synod sim --keep-going` finds.
const FIRST_RELEASE_CANNOT_ASK = { level: 1, reason: 'the cluster has not formed' };
const FIRST_RELEASE_CANNOT_TELL = { level: 2, reason: 'the cluster has not formed' };
const KNOWN = [
  { seed: 6637, ...FIRST_RELEASE_CANNOT_TELL },
  { seed: 6954, ...FIRST_RELEASE_CANNOT_ASK },
  { seed: 8766, ...FIRST_RELEASE_CANNOT_ASK },
  { seed: 9195, ...FIRST_RELEASE_CANNOT_ASK },
  { seed: 11945, ...FIRST_RELEASE_CANNOT_ASK },
  { seed: 19238, ...FIRST_RELEASE_CANNOT_ASK },
];

test(`seeds ${LAST_SEED_OF_GATE + 1} to ${LAST_SEED} pass`, () => expectSeedsToPass(LAST_SEED_OF_GATE + 1, LAST_SEED));

test.each(KNOWN)('known failure: seed $seed stalls until the lists name the members', ({ seed, level, reason }) => {
  const scenario = scenarioFor(seed);
  expect(simulate(scenario).violation).toMatch(new RegExp(`^progress: .*${reason}`));

  const levels = [];
  const { violation } = simulate(scenario, undefined, (world) => {
    world.clock.after(scenario.stormMs + 4000, () => {
      const intact = world.membership.members.filter(({ name, diskId }) => world.hasDisk(name, diskId));
      for (const process of [...world.proposers, ...world.learners]) {
        const flags = world.flags(process.name);
        if (process.core.routes().some((route) => intact.some(({ name }) => name === route.name))) continue;
        levels.push(flags.release.level);
        world.crash(process.name);
        flags.acceptors = memberNames(world.membership);
        process.start();
      }
    });
    return new Workload(world, scenario);
  });
  expect([new Set(levels), violation]).toEqual([new Set([level]), undefined]);
});

test('known failure: in seed 3401 a learner of the first release catches up too slowly, until it and its acceptor are upgraded', () => {
  const scenario = scenarioFor(3401);
  expect(simulate(scenario).violation).toMatch(/^progress: .*l1: this learner is catching up/);

  const { violation } = simulate(scenario, undefined, (world) => {
    world.clock.after(scenario.stormMs + 4000, () => {
      for (const name of ['a0', 'l1']) {
        expect(world.flags(name).release.level).toBe(1);
        world.crash(name);
        world.flags(name).release = RELEASE;
        world.process(name).start();
      }
    });
    return new Workload(world, scenario);
  });
  expect(violation).toBeUndefined();
});
