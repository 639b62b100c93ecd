import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { temporaryFolder } from '../support/cluster.js';

const LEARNER = 'services/learner';

/** From a file in the first folder, to the second file. */
const FORBIDDEN = [
  ['lib/runtime', 'services/acceptor/store'],
  ['lib/cluster', 'client/client'],
  ['lib/paxos', 'lib/runtime/clock'],
  ['services/acceptor', 'services/proposer/service'],
  ['services/proposer/core', 'services/proposer/service'],
  [`${LEARNER}/core`, `${LEARNER}/database/database`],
  [`${LEARNER}/database`, `${LEARNER}/api/client-port`],
  [`${LEARNER}/database`, `${LEARNER}/settings`],
  [`${LEARNER}/database/keys`, `${LEARNER}/core/learner`],
  [`${LEARNER}/database/keys`, 'lib/paxos/types'],
  [`${LEARNER}/database/keys`, '@grpc/grpc-js'],
  [`${LEARNER}/api`, `${LEARNER}/service`],
  [`${LEARNER}/api/port`, `${LEARNER}/api/etcd/header`],
  [`${LEARNER}/api/synod`, `${LEARNER}/api/etcd/header`],
  [`${LEARNER}/api/etcd/gateway`, `${LEARNER}/api/synod/batch`],
  ['client', `${LEARNER}/database/database`],
  ['client', 'tools/sim/world'],
  ['tools/sim', 'cli/output'],
  ['cli', 'tools/bench/main'],
];

test('the linter refuses upward imports, circles and a clock in the database, also for types alone', () => {
  const folder = temporaryFolder();
  for (const file of ['biome.json', '.gitignore']) cpSync(file, join(folder, file));
  const plant = (file: string, text: string) => {
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    writeFileSync(join(folder, file), text);
    return file;
  };
  const importing = (file: string, target: string) => {
    const path = target.startsWith('@') ? target : `${relative(dirname(file), target).replace(/^(?!\.)/, './')}.js`;
    return plant(file, `import type { B } from '${path}';\nexport type A = B[];\n`);
  };
  importing(`${LEARNER}/database/allowed.ts`, `${LEARNER}/core/machine`);
  const expected = [
    ...FORBIDDEN.map(([from, to], at) => `${importing(`${from}/planted-${at}.ts`, to)} noRestrictedImports`),
    `${importing('client/one.ts', 'client/two')} noImportCycles`,
    `${importing('client/two.ts', 'client/one')} noImportCycles`,
    `${plant(`${LEARNER}/database/timed.ts`, 'export const now = performance.now();\n')} noRestrictedGlobals`,
  ];

  const flags = ['lint', '--reporter=github', '--max-diagnostics=none'];
  const { status, stdout } = spawnSync(resolve('node_modules/.bin/biome'), flags, { cwd: folder, encoding: 'utf8' });
  const found = [...stdout.matchAll(/title=lint\/\w+\/(\w+),file=([^,]+)/g)].map(
    ([, rule, file]) => `${relative(folder, resolve(folder, file))} ${rule}`,
  );
  expect([status, [...new Set(found)].sort()]).toEqual([1, expected.sort()]);
});
