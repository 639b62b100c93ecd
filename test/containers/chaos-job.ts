import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { onTestFinished } from 'vitest';
import { temporaryFolder } from '../support/cluster.js';
import { startStandIn } from '../support/kubernetes-stand-in.js';
import { Manifests } from '../support/manifests.js';
import type { ContainerCluster } from './container-cluster.js';
import type { RunningPod } from './running-pod.js';

export interface JobResult {
  code: number;
  /** Without the report. */
  log: string;
  report: string | undefined;
  deletions: string[];
}

/**
 * Runs the pod of a chaos Job to its end, with some more variables. It finds the stand-in API as it would the real
 * one, and may do there only what the manifests grant to its service account.
 */
export async function runChaosJob(
  cluster: ContainerCluster,
  folder: string,
  variables: Record<string, string>,
  meanwhile?: (pod: RunningPod) => Promise<unknown>,
): Promise<JobResult> {
  const manifests = new Manifests(folder);
  const { metadata, spec } = manifests.named('Job', 'synod-chaos');
  const { template } = spec;
  const rules = manifests
    .all('RoleBinding')
    .filter(({ subjects }) =>
      subjects.some((it) => it.name === template.spec.serviceAccountName && it.namespace === metadata.namespace),
    )
    .flatMap(({ roleRef }) => manifests.named('Role', roleRef.name).rules);

  const host = cluster.network.gateway;
  const account = temporaryFolder();
  const token = randomUUID();
  const certificate = join(account, 'ca.crt');
  const request = `req -x509 -nodes -newkey rsa:2048 -subj /CN=api -addext subjectAltName=IP:${host} -keyout -`;
  const key = execFileSync('openssl', [...request.split(' '), '-out', certificate], {
    encoding: 'utf8',
    stdio: 'pipe',
  });
  writeFileSync(join(account, 'token'), token);
  chmodSync(account, 0o755);
  const security = { cert: readFileSync(certificate, 'utf8'), key, token, namespace: metadata.namespace, rules };
  const api = await startStandIn(cluster, { host, security });
  onTestFinished(api.close);

  template.spec.containers[0].env.push(...Object.entries(variables).map(([name, value]) => ({ name, value })));
  const apiVariables = { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: String(api.port) };
  const pod = cluster.definePod(metadata.name, template, {
    serviceAccount: { folder: account, variables: apiVariables },
  });
  onTestFinished(() => pod.remove());
  await pod.start();
  await meanwhile?.(pod);
  const code = await pod.exited;
  const [log, packed] = (await pod.logs('all')).split(/^report: /m);
  return {
    code,
    log,
    report: packed && gunzipSync(Buffer.from(packed, 'base64')).toString(),
    deletions: api.deletions,
  };
}
