import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { type IncomingMessage, type OutgoingHttpHeaders, request as plainRequest } from 'node:http';
import { request as tlsRequest } from 'node:https';
import type { Duplex } from 'node:stream';
import { z } from 'zod';
import { formatAddress } from '../../../lib/runtime/address.js';
import { messageOf } from '../../../lib/runtime/rpc-error.js';

const SERVICE_ACCOUNT_FOLDER = '/var/run/secrets/kubernetes.io/serviceaccount';
const TIMEOUT_MS = 15_000;
const MAX_REPLY_BYTES = 32 * 1024 * 1024;
const PROXY_HINT = '`kubectl proxy` runs no command in a pod unless it is started with --reject-paths=/attach';

const containerState = z.object({ terminated: z.object({ exitCode: z.number() }).optional() }).default({});
const containerStatus = z.object({
  name: z.string(),
  restartCount: z.number(),
  state: containerState,
  lastState: containerState,
});

const pod = z.object({
  metadata: z.object({
    name: z.string(),
    uid: z.string(),
    labels: z.record(z.string(), z.string()).default({}),
    deletionTimestamp: z.string().nullish(),
  }),
  spec: z.object({
    shareProcessNamespace: z.boolean().optional(),
    volumes: z
      .array(z.object({ name: z.string(), persistentVolumeClaim: z.object({ claimName: z.string() }).optional() }))
      .default([]),
  }),
  status: z
    .object({
      conditions: z.array(z.object({ type: z.string(), status: z.string() })).default([]),
      containerStatuses: z.array(containerStatus).default([]),
    })
    .optional(),
});

export type Pod = z.infer<typeof pod>;

export interface ApiAccess {
  url: string;
  /** Holds `token` and `ca.crt`. Without it the server must need no credentials, as `kubectl proxy` does not. */
  credentials?: string;
}

/** No kubeconfig is ever read: whichever context happens to be current is a poor choice of cluster to break. */
export function apiAccess(apiServer: string | undefined, env: NodeJS.ProcessEnv = process.env): ApiAccess {
  if (apiServer !== undefined) return { url: apiServer };
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = env;
  if (!host || !port) {
    throw new Error('this is not a pod: run the chaos Job, or start `kubectl proxy` and pass its URL as --api-server');
  }
  return { url: `https://${formatAddress({ host, port: Number(port) })}`, credentials: SERVICE_ACCOUNT_FOLDER };
}

/** The four calls that chaos needs, all within one namespace. */
export class KubernetesApi {
  constructor(
    private readonly access: ApiAccess,
    readonly namespace: string,
  ) {}

  async listPods(labelSelector: string): Promise<Pod[]> {
    const reply = await this.call('GET', `pods?${new URLSearchParams({ labelSelector })}`);
    const list = z.object({ items: z.array(pod) }).safeParse(parseJson(reply));
    if (!list.success) throw new Error(`${this.access.url} did not answer with a list of pods`);
    return list.data.items;
  }

  /** The uid makes sure that it is this pod, and not a later one of the same name. */
  async deletePod({ metadata: { name, uid } }: Pod): Promise<void> {
    await this.call('DELETE', `pods/${encodeURIComponent(name)}`, { preconditions: { uid } });
  }

  /** Starts a command, and returns the function that hangs up. Its output and exit code are not read. */
  async exec({ metadata: { name } }: Pod, container: string, command: string[]): Promise<() => void> {
    const query = new URLSearchParams([
      ['container', container],
      ['stderr', 'true'],
    ]);
    for (const word of command) query.append('command', word);
    const { socket } = await this.send('GET', `pods/${encodeURIComponent(name)}/exec?${query}`, {
      // The API server matches this against what the command's output can be, and refuses JSON with 406.
      accept: '*/*',
      connection: 'Upgrade',
      upgrade: 'websocket',
      'sec-websocket-version': '13',
      'sec-websocket-key': randomBytes(16).toString('base64'),
      'sec-websocket-protocol': 'v4.channel.k8s.io',
    });
    socket?.on('error', () => {}).resume();
    return () => socket?.destroy();
  }

  async deleteClaim(name: string): Promise<void> {
    await this.call('DELETE', `persistentvolumeclaims/${encodeURIComponent(name)}`, {});
  }

  private async call(method: string, resource: string, deleteOptions?: object): Promise<string> {
    const body = deleteOptions && JSON.stringify({ apiVersion: 'v1', kind: 'DeleteOptions', ...deleteOptions });
    // Node sends a DELETE's body unframed unless it is told the length.
    const headers = body ? { 'content-type': 'application/json', 'content-length': Buffer.byteLength(body) } : {};
    return (await this.send(method, resource, headers, body)).text;
  }

  private async send(
    method: string,
    resource: string,
    headers: OutgoingHttpHeaders,
    body?: string,
  ): Promise<{ text: string; socket?: Duplex }> {
    const path = `/api/v1/namespaces/${encodeURIComponent(this.namespace)}/${resource}`;
    try {
      const [reply, socket] = await this.request(method, path, headers, body);
      if (socket) return { text: '', socket };
      const text = await readText(reply);
      if (reply.statusCode === 200 || reply.statusCode === 202) return { text };
      const reason = z.object({ message: z.string() }).safeParse(parseJson(text)).data?.message;
      // The API server gives its reasons. A bare refusal comes from a proxy's filter.
      const hint = reply.statusCode === 403 && path.includes('/exec?') ? `. ${PROXY_HINT}` : '';
      throw new Error(`${reply.statusCode} ${reason ?? `${reply.statusMessage}${hint}`}`);
    } catch (error) {
      throw new Error(`${method} ${this.access.url}${path.split('?')[0]} failed: ${messageOf(error)}`);
    }
  }

  /** Gives the socket too, if the server has switched protocols. */
  private request(
    method: string,
    path: string,
    more: OutgoingHttpHeaders,
    body: string | undefined,
  ): Promise<[IncomingMessage, Duplex?]> {
    const { url, credentials } = this.access;
    // Read for each call, because Kubernetes renews the token.
    const read = (file: string): string => readFileSync(`${credentials}/${file}`, 'utf8').trim();
    const headers = {
      accept: 'application/json',
      ...more,
      ...(credentials && { authorization: `Bearer ${read('token')}` }),
    };
    const ca = credentials && read('ca.crt');
    const options = { method, headers, ca, agent: false, signal: AbortSignal.timeout(TIMEOUT_MS) };
    const request = url.startsWith('https:') ? tlsRequest : plainRequest;
    return new Promise((resolve, reject) =>
      request(url + path, options, (reply) => resolve([reply]))
        .on('upgrade', (reply, socket) => resolve([reply, socket]))
        .on('error', reject)
        .end(body),
    );
  }
}

async function readText(reply: IncomingMessage): Promise<string> {
  let text = '';
  for await (const chunk of reply.setEncoding('utf8')) {
    text += chunk;
    if (text.length > MAX_REPLY_BYTES) throw new Error('the reply is too long');
  }
  return text;
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
