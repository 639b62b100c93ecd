import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CLI_PATH } from '../../lib/cluster/service-process.js';
import { startProgram, synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { createCluster, temporaryFolder } from '../support/cluster.js';
import { firstRelease } from '../support/first-release.js';
import { startMixedLoad } from '../support/mixed-load.js';
import { eventually, untilHealthy } from '../support/writer.js';

const release = firstRelease();
const LONG = { timeout: 300_000 };

/** A cluster of the first release under load from that release's library. Its flags stay the same as it is rolled. */
async function startOldCluster(options = {}) {
  const programs = { all: release().program };
  // Little is retained, so that a learner with an empty folder needs a snapshot.
  const flags = { acceptor: ['--retain', '16KiB'] };
  const without = { proposer: ['--founding', '--learners'] };
  const cluster = await createCluster({ ...options, programs, flags, without });
  await cluster.start();
  await cluster.waitUntilReady();
  const client = release().connect(cluster);
  const load = await startMixedLoad(client);
  await load.more();

  const settle = async () => {
    await cluster.waitUntilReady();
    for (const endpoint of cluster.endpoints) await untilHealthy(connect({ endpoints: [endpoint] }));
    await load.more();
  };
  const switchTo = (program, name, more = []) => {
    programs[name] = program;
    flags[name] = more;
    return cluster.restart(name, 'SIGTERM');
  };
  return {
    cluster,
    load,
    settle,
    switchTo,
    status: () => connect(cluster).status(),
    namesOf: (...roles) => roles.flatMap((role) => cluster.ofRole(role).map(({ name }) => name)),
    /** Ends an epoch before each restart, so that every mix of releases has to carry the registers over. */
    async roll(program, names, more = []) {
      for (const name of names) {
        await client.members.setQuorums({});
        await switchTo(program, name, more);
        await settle();
      }
    },
    async check() {
      await load.check(cluster.endpoints, release().connect);
      for (const service of cluster.processes) expect(service.logTail()).not.toMatch(/"level":"(error|fatal)"/);
    },
  };
}

const untilLevel = (old, level) => eventually(async () => expect((await old.status()).level).toBe(level));

test.each([
  { mode: 'classic', roles: ['acceptor', 'proposer', 'learner'] },
  { mode: 'fast', roles: ['learner', 'proposer', 'acceptor'] },
  { mode: 'auto', roles: ['proposer', 'learner', 'acceptor'] },
])('a loaded cluster in $mode mode is upgraded in the order $roles, and its level rises', LONG, async (plan) => {
  const old = await startOldCluster({ mode: plan.mode });
  const names = old.namesOf(...plan.roles);
  const last = names.pop();
  await old.roll(CLI_PATH, names);
  const mixed = await connect({ endpoints: [old.cluster.endpoints[0]] }).status();
  expect(mixed).toMatchObject({ level: 1, levelNote: expect.stringContaining(last) });
  expect(mixed.processes.filter(({ version }) => version === '1.0.0').map(({ name }) => name)).toEqual([last]);

  await old.roll(CLI_PATH, [last]);
  await untilLevel(old, 2);
  await old.settle();
  await old.check();
});

test('while its level is held, a cluster goes to this release and back, snapshots included', LONG, async () => {
  const old = await startOldCluster();
  const hold = ['--hold-level', '1'];
  const refill = async (name) => {
    await old.load.more(100);
    const before = old.cluster.process(name).logTail().length;
    await old.cluster.wipe(name);
    await old.settle();
    expect(old.cluster.process(name).logTail().slice(before)).toContain('loaded a snapshot');
  };
  await old.roll(CLI_PATH, ['learner-0', 'acceptor-0', 'proposer-0'], hold);
  await refill('learner-0');
  await refill('learner-1');
  await old.roll(CLI_PATH, ['acceptor-1', 'learner-1', 'proposer-1', 'acceptor-2'], hold);
  await old.cluster.wipe('acceptor-1');
  await old.settle();
  const backup = join(temporaryFolder(), 'held.synod');
  expect(await synod(['backup', backup], old.cluster)).toMatchObject({ code: 0 });
  expect(await old.status()).toMatchObject({ level: 1, levelNote: expect.stringContaining('hold') });

  await old.roll(release().program, old.namesOf('acceptor', 'learner', 'proposer'));
  await old.check();
  const checked = await startProgram(process.execPath, [release().program, 'restore', '--check', backup]).finished;
  expect(checked).toMatchObject({ code: 0 });
});

test('once the level has risen, the first release is turned away in every role, with the reason', LONG, async () => {
  const old = await startOldCluster();
  const { cluster } = old;
  await Promise.all(cluster.processes.map(({ name }) => old.switchTo(CLI_PATH, name)));
  await untilLevel(old, 2);
  await old.settle();

  for (const name of ['acceptor-2', 'learner-1']) {
    const service = cluster.process(name);
    await old.switchTo(release().program, name);
    await eventually(() => expect(service.running).toBe(false));
    expect(service.logTail(1)).toMatch(/format version 2 and this release reads version 1: run a newer Synod/);
    await old.switchTo(CLI_PATH, name);
    await old.settle();
  }

  const observer = connect({ endpoints: [cluster.endpoints[0]] });
  for (const name of ['acceptor-2', 'proposer-1', 'learner-1']) {
    const service = cluster.process(name);
    await cluster.kill(name, 'SIGTERM');
    rmSync(service.data, { recursive: true });
    // An acceptor calls nobody, so it is those who call it that log the reason.
    const teller = service.role === 'acceptor' ? cluster.process('proposer-0') : service;
    const before = teller.logTail().length;
    await old.switchTo(release().program, name);
    await eventually(async () => {
      const row = (await observer.status()).processes.find((each) => each.name === name);
      expect(row).toMatchObject({ working: false, problem: expect.stringMatching(/1\.0\.0.*level 2/) });
      expect(teller.logTail().slice(before)).toMatch(new RegExp(`${name}.*1\\.0\\.0.*level 2`));
    });
    await old.load.more();
    await old.switchTo(CLI_PATH, name);
    await old.settle();
  }
  await old.load.check(cluster.endpoints, release().connect);
});
