import { expect, test } from 'vitest';
import { wasKilledSince } from './kubernetes.js';
import { apiAccess } from './kubernetes-api.js';

// What needs an API server is in test/kubernetes/chaos-target.test.ts.

const killed = { terminated: { exitCode: 137 } };
const pod = (restartCount, state, lastState, uid = 'first') => ({
  metadata: { uid },
  status: { containerStatuses: [{ name: 'synod', restartCount, state, lastState }] },
});

test.each([
  ['the container is reported dead', pod(1, killed, killed), true],
  ['it has already been restarted', pod(2, {}, killed), true],
  ['it has been restarted, and the record of its death is gone', pod(2, {}, {}), true],
  ['it still runs', pod(1, {}, {}), false],
  ['only an earlier death is reported', pod(1, {}, killed), false],
  ['it ended in another way', pod(2, {}, { terminated: { exitCode: 1 } }), false],
  ['the pod has been replaced', pod(2, {}, killed, 'second'), false],
  ['the pod is gone', undefined, false],
])('a kill is judged by the status of the pod: %s', (_, now, expected) => {
  expect(wasKilledSince(pod(1, {}, killed), now)).toBe(expected);
});

test("in a pod it finds the API from Kubernetes' variables, and elsewhere it guesses nothing", () => {
  const inPod = { KUBERNETES_SERVICE_HOST: '::1', KUBERNETES_SERVICE_PORT: '443' };
  expect(apiAccess(undefined, inPod).url).toBe('https://[::1]:443');
  expect(apiAccess('http://127.0.0.1:8001', inPod)).toEqual({ url: 'http://127.0.0.1:8001' });
  expect(() => apiAccess(undefined, {})).toThrow(/--api-server/);
});
