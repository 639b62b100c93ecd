import { DockerComposeEnvironment, Wait } from 'testcontainers';
import { expect, onTestFinished, test } from 'vitest';
import { startProgram } from '../support/cli.js';
import { connect } from '../support/client.js';
import { untilHealthy } from '../support/writer.js';

const ENDPOINTS = ['127.0.0.1:2379', '127.0.0.1:2479', '127.0.0.1:2579'];

test('the compose file builds its image, and its nodes bear a stop and keep their data', {
  timeout: 900_000,
}, async () => {
  // The test takes the file's own image name and ports, so it needs an engine and a network of its own.
  expect(process.env.NODE_RUNTIME_IMAGE ?? '', 'run this under .ci/with-docker').toMatch(/^local\//);
  await startProgram('docker', ['image', 'rm', '--no-prune', 'synod:local']).finished;
  const compose = new DockerComposeEnvironment('deploy/compose', 'compose.yaml')
    .withProjectName('synod-test')
    .withDefaultWaitStrategy(Wait.forHealthCheck());
  let running = await compose.up();
  onTestFinished(async () => void (await running.down({ removeVolumes: true })));
  const [a, b, c] = ENDPOINTS.map((endpoint) => connect({ endpoints: [endpoint] }));

  const learners = (await untilHealthy(a)).processes.filter(({ role }) => role === 'learner');
  expect(learners.map(({ clientUrl }) => clientUrl)).toEqual(ENDPOINTS.map((endpoint) => `http://${endpoint}`));
  await a.put('k', 'on three');
  await running.getContainer('a-1').stop({ remove: false });
  expect((await c.get('k')).text).toBe('on three');
  await b.put('k', 'on two');

  await running.down({ removeVolumes: false });
  running = await compose.up();
  await untilHealthy(a);
  for (const node of [a, b, c]) expect((await node.get('k')).text).toBe('on two');
});
