import { once } from 'node:events';
import { createServer as createPlainServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import type { IPolicyRule } from 'kubernetes-models/rbac.authorization.k8s.io/v1';
import type { IPod } from 'kubernetes-models/v1';

/** What stands behind the API. */
export interface PodStore {
  pods(): IPod[];
  deletePod(namespace: string, name: string, gracePeriodSeconds: number | undefined): void;
  deleteClaim(namespace: string, name: string): void;
  exec(namespace: string, name: string, command: string[]): void;
}

export interface StandInOptions {
  host?: string;
  /** With this it serves HTTPS, wants the token, and allows only what the rules do in that namespace. */
  security?: { cert: string; key: string; token: string; namespace: string; rules: IPolicyRule[] };
}

export interface StandIn {
  url: string;
  port: number;
  /** Each deletion that it carried out, such as `pods synod/synod-learner-0`. */
  deletions: string[];
  close(): void;
}

/** As much of Kubernetes' API as lists and deletes pods, runs commands in them and deletes volume claims, written from its reference. */
export async function startStandIn(
  store: PodStore,
  { host = '127.0.0.1', security }: StandInOptions = {},
): Promise<StandIn> {
  const deletions: string[] = [];

  function answer({ method, url, headers }: IncomingMessage, body: string): [number, object | string] {
    const { pathname, searchParams } = new URL(url, 'http://stand-in');
    const [, namespace, kind, name, exec = ''] =
      /^\/api\/v1\/namespaces\/([^/]+)\/(pods|persistentvolumeclaims)(?:\/([^/]+)(\/exec)?)?$/.exec(pathname) ?? [];
    const resource = kind + exec;
    const verbs = {
      'GET pods false': ['list'],
      'DELETE pods true': ['delete'],
      'DELETE persistentvolumeclaims true': ['delete'],
      // Newer servers want both (the feature gate AuthorizePodWebsocketUpgradeCreatePermission).
      'GET pods/exec true': ['get', 'create'],
    }[`${method} ${resource} ${name !== undefined}`];
    if (verbs === undefined) return [404, 'the server could not find the requested resource'];
    if (security !== undefined) {
      if (headers.authorization !== `Bearer ${security.token}`) return [401, 'Unauthorized'];
      const rules = security.rules.filter(
        (rule) => rule.resources.includes(resource) && (rule.resourceNames?.includes(name) ?? true),
      );
      const refused = verbs.find(
        (verb) => namespace !== security.namespace || !rules.some((rule) => rule.verbs.includes(verb)),
      );
      if (refused) return [403, `cannot ${refused} ${resource}`];
    }
    const pods = store.pods().filter(({ metadata }) => metadata.namespace === namespace);
    if (name === undefined) {
      const terms = (searchParams.get('labelSelector')?.split(',') ?? []).map((term) => term.split('='));
      const items = pods.filter(({ metadata }) => terms.every(([key, value]) => metadata.labels?.[key] === value));
      return [200, { kind: 'PodList', apiVersion: 'v1', items }];
    }
    const { preconditions, gracePeriodSeconds } = JSON.parse(body || '{}');
    const pod = pods.find(({ metadata }) => metadata.name === name);
    if (kind === 'pods' && pod === undefined) return [404, `pods "${name}" not found`];
    if (exec) {
      if (headers.upgrade !== 'websocket') return [400, 'Upgrade request required'];
      if (!['stdin', 'stdout', 'stderr'].some((stream) => searchParams.get(stream) === 'true'))
        return [400, 'you must specify at least 1 of stdin, stdout, stderr'];
      if (!pod.spec.containers.some((it) => it.name === searchParams.get('container')))
        return [400, 'no such container'];
      store.exec(namespace, name, searchParams.getAll('command'));
      return [101, {}];
    }
    if (kind === 'pods') {
      if (preconditions?.uid && preconditions.uid !== pod.metadata.uid) return [409, 'Precondition failed: UID'];
      store.deletePod(namespace, name, gracePeriodSeconds);
    } else {
      store.deleteClaim(namespace, name);
    }
    deletions.push(`${resource} ${namespace}/${name}`);
    return [200, {}];
  }

  async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const [code, result] = answer(request, await text(request));
    const reply = typeof result === 'string' ? { kind: 'Status', status: 'Failure', code, message: result } : result;
    if (code === 101) return void response.writeHead(code, { connection: 'Upgrade', upgrade: 'websocket' }).end();
    response.writeHead(code, { 'content-type': 'application/json' }).end(JSON.stringify(reply));
  }

  const server = security
    ? createTlsServer({ cert: security.cert, key: security.key }, serve)
    : createPlainServer(serve);
  await once(server.listen(0, host), 'listening');
  const { port } = server.address() as AddressInfo;
  return { url: `${security ? 'https' : 'http'}://${host}:${port}`, port, deletions, close: () => void server.close() };
}
