import { describe, expect, test } from 'vitest';
import { parseSize } from '../../cli/parse.js';
import { RESERVE_BYTES } from '../../services/acceptor/space.js';
import { bytesOf, CLUSTERS, Manifests } from '../support/manifests.js';

const MIB = 2 ** 20;

// The rules of docs/deployment.md#sizing. An acceptor's pages may be half empty, so its log counts twice.
describe.each(CLUSTERS)('%s', (folder) => {
  const manifests = new Manifests(folder);

  function sizesOf(role) {
    const { template, volumeClaimTemplates } = manifests.named('StatefulSet', `synod-${role}`).spec;
    const [{ env, resources }] = template.spec.containers;
    const variable = (name) => env.find((it) => it.name === name).value;
    return {
      setting: (name) => parseSize(variable(name)),
      heap: Number(/--max-old-space-size=(\d+)/.exec(variable('NODE_OPTIONS'))[1]) * MIB,
      memory: bytesOf(resources.limits.memory),
      volume: volumeClaimTemplates && bytesOf(volumeClaimTemplates[0].spec.resources.requests.storage),
    };
  }

  test("an acceptor's log fits its volume", () => {
    const { setting, volume } = sizesOf('acceptor');
    expect(2 * setting('SYNOD_LOG_LIMIT') + RESERVE_BYTES).toBeLessThanOrEqual(volume);
  });

  test("a learner's quotas fit its heap, its memory and its volume", () => {
    const { setting, heap, memory, volume } = sizesOf('learner');
    const [keys, logs] = [setting('SYNOD_KEY_QUOTA'), setting('SYNOD_LOG_QUOTA')];
    expect(keys + 256 * MIB).toBeLessThanOrEqual(heap);
    expect(1.25 * keys + 512 * MIB).toBeLessThanOrEqual(memory);
    expect(4 * keys + 2.5 * logs + 512 * MIB).toBeLessThanOrEqual(volume);
  });

  test.each([
    ['acceptor', 256],
    ['proposer', 256],
    ['learner', 512],
  ])("the %s's heap and %i MiB fit its memory limit", (role, mebibytes) => {
    const { heap, memory } = sizesOf(role);
    expect(heap + mebibytes * MIB).toBeLessThanOrEqual(memory);
  });
});
