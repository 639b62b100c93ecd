import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { memberNames } from '../../lib/paxos/membership.js';
import { simulate } from '../../tools/sim/run.js';
import { scenarioFor } from '../../tools/sim/scenario.js';
import { Workload } from '../../tools/sim/workload.js';

const SEEDS = 1200;

// In each, a process lists only acceptors that were replaced or lost their disks: see the known failures in docs/limits.md.
// A change to the protocol may move these to other seeds, which `synod sim --keep-going` finds.
const NOBODY_KNOWS = { level: 2, reason: '--acceptors is out of date' };
const FIRST_RELEASE_CANNOT_ASK = { level: 1, reason: 'the cluster has not formed' };
const FIRST_RELEASE_CANNOT_TELL = { level: 2, reason: 'the cluster has not formed' };
const KNOWN = [
  { seed: 4798, ...NOBODY_KNOWS },
  { seed: 6637, ...FIRST_RELEASE_CANNOT_TELL },
  { seed: 8766, ...FIRST_RELEASE_CANNOT_ASK },
  { seed: 9195, ...FIRST_RELEASE_CANNOT_ASK },
];

test(`the first ${SEEDS} seeds pass`, () => {
  const command = ['dist/cli/main.js', 'sim', '--runs', String(SEEDS), '--keep-going', '--json'];
  const { runs, failures } = JSON.parse(spawnSync(process.execPath, command, { encoding: 'utf8' }).stdout);
  expect([runs, failures]).toEqual([SEEDS, []]);
});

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
