import { expect, it } from 'vitest';
import { synod } from '../support/cli.js';
import { freePorts, SMALL, sharedCluster } from '../support/cluster.js';

const cluster = sharedCluster(SMALL);

it('gets past a dead endpoint, and says what to do when all are dead', async () => {
  const dead = `127.0.0.1:${await freePorts()}`;
  const endpoints = `${dead}, http://${cluster().endpoints[0]}`;
  expect((await synod(['--endpoints', endpoints, 'put', 'k', 'v'], { env: { SYNOD_TIMEOUT: '30s' } })).code).toBe(0);
  const { code, stderr } = await synod(['put', 'k', 'v', '--timeout', '1s'], { endpoints: [dead] });
  expect(code).toBe(3);
  expect(stderr).toMatch(/connection refused.*\n.*synod dev/);
});

it('exits 4 when a write may have happened', async () => {
  cluster().pause('acceptor-0');
  const result = await synod(['put', 'doubtful', 'v', '--timeout', '2s'], cluster());
  cluster().resume('acceptor-0');
  expect(result).toMatchObject({ code: 4, stderr: expect.stringContaining('may or may not have happened') });
});
