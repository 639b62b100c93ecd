import { gunzipSync } from 'node:zlib';
import { expect, onTestFinished } from 'vitest';
import { startProgram } from '../../support/cli.js';
import { get, kubectl, overlay, until } from './kubectl.js';

type Variables = Record<string, string>;

/** The folder of a chaos Job that differs from the one in `folder` only by these variables. */
export function chaosJobWith(folder: string, variables: Variables): string {
  const env = Object.entries(variables).map(([name, value]) => ({ name, value }));
  const job = {
    apiVersion: 'batch/v1',
    kind: 'Job',
    metadata: { name: 'synod-chaos', namespace: 'synod' },
    spec: { template: { spec: { containers: [{ name: 'chaos', env }] } } },
  };
  return overlay({ resources: [folder], patches: [{ patch: JSON.stringify(job) }] });
}

/** Applies a folder with a chaos Job, and follows its log. The Job goes when it has ended, or with the current test. */
export async function startChaosJob(folder: string) {
  const remove = () =>
    kubectl('delete', 'job,rolebinding,role', 'synod-chaos', '--ignore-not-found', '--cascade=foreground');
  onTestFinished(async () => void (await remove()));
  await kubectl('apply', '--kustomize', folder);
  const { uid } = (await get('job', 'synod-chaos')).metadata;
  const pod = await until(async () => {
    const [{ metadata, status }] = (await get('pods', `--selector=batch.kubernetes.io/controller-uid=${uid}`)).items;
    expect(status.phase).not.toBe('Pending');
    return metadata.name;
  });
  const following = startProgram('kubectl', ['--namespace=synod', 'logs', '--follow', pod]);

  /** Its exit code, its log without the report, and the report. */
  async function result() {
    await following.finished;
    const code = await until(async () => (await get('pod', pod)).status.containerStatuses[0].state.terminated.exitCode);
    const [log, packed] = (await kubectl('logs', pod)).split(/^report: /m);
    await remove();
    return { code, log, report: packed && gunzipSync(Buffer.from(packed, 'base64')).toString() };
  }
  return { pod, following, result };
}

export async function runChaosJob(folder: string, variables: Variables) {
  return (await startChaosJob(chaosJobWith(folder, variables))).result();
}

/** The faults that a log tells of. */
export function faultsIn(log: string): { kind: string; victims: string[] }[] {
  return [...log.matchAll(/^fault \d+: (.*) \((.*)\)$/gm)].map(([, kind, names]) => ({
    kind,
    victims: names.split(', '),
  }));
}
