import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { simulate } from '../../tools/sim/run.js';
import { scenarioFor } from '../../tools/sim/scenario.js';
import { Workload } from '../../tools/sim/workload.js';

const SEEDS = 1200;

// A blank learner of release 1.0.0 lists only an acceptor that was replaced: see docs/limits.md. That release takes the members
// from the acceptors in its list alone, so no later release can tell it. A change to the protocol may move this to other seeds.
const KNOWN = { seed: 912, learner: 'l1' };

test(`of the first ${SEEDS} seeds, only ${KNOWN.seed} fails`, () => {
  const command = ['dist/cli/main.js', 'sim', '--runs', String(SEEDS), '--keep-going', '--json'];
  const { runs, failures } = JSON.parse(spawnSync(process.execPath, command, { encoding: 'utf8' }).stdout);
  const violation = expect.stringMatching(`^progress: .*${KNOWN.learner}: no quorum: the cluster has not formed`);
  expect([runs, failures]).toEqual([SEEDS, [{ seed: KNOWN.seed, violation }]]);
});

test(`known failure: seed ${KNOWN.seed} passes once its learner of the first release lists the members`, () => {
  const scenario = scenarioFor(KNOWN.seed);
  let before: unknown;
  const { violation } = simulate(scenario, undefined, (world) => {
    world.clock.after(scenario.stormMs + 4000, () => {
      const [flags, learner] = [world.flags(KNOWN.learner), world.process(KNOWN.learner)];
      const members = world.membership.members.map(({ name }) => name);
      const listed = flags.acceptors.filter((name) => members.includes(name));
      before = { level: flags.release.level, slot: learner.core.appliedSlot, listed };
      world.crash(KNOWN.learner);
      flags.acceptors = members;
      learner.start();
    });
    return new Workload(world, scenario);
  });
  expect([before, violation]).toEqual([{ level: 1, slot: 0, listed: [] }, undefined]);
});
