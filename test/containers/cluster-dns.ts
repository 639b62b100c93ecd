import { createSocket, type RemoteInfo } from 'node:dgram';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const HEADER_BYTES = 12;
const TYPE_A = 1;
const NO_SUCH_NAME = 3;

interface Change {
  address: string | undefined;
  /** Until then a cache still gives what came before, be that an old address or none. */
  cachedUntilMs: number;
}

/**
 * The pods' only resolver. kubeadm's CoreDNS caches answers and failures for 30 s ("Stable Network ID" in Kubernetes'
 * page on StatefulSets), and each replica has a cache of its own. Here most askers get the oldest answer that this allows,
 * and the rest the newest, so that some peers find a pod long before the others.
 */
export class ClusterDns {
  /** For the changes that follow. */
  cacheMs = 0;
  /** How late each answer comes. */
  delayMs = 0;
  /** Queries for these pods get no answer at all. */
  ignoredPods: string[] = [];
  /** What the kubelet writes under the policy ClusterFirst (kubernetes/pkg/kubelet/network/dns/dns.go). */
  readonly resolvConf = join(mkdtempSync(join(tmpdir(), 'synod-dns-')), 'resolv.conf');
  private isClosed = false;
  private readonly changes = new Map<string, Change[]>();
  private readonly socket = createSocket('udp4');

  constructor(private readonly namespace: string) {}

  async start(address: string): Promise<void> {
    const search = `${this.namespace}.svc.cluster.local svc.cluster.local cluster.local`;
    writeFileSync(this.resolvConf, `search ${search}\nnameserver ${address}\noptions ndots:5\n`, { mode: 0o644 });
    this.socket.on('message', (query, from) => this.onQuery(query, from));
    await once(this.socket.bind(53, address), 'listening');
  }

  /** Takes a name within the namespace, such as `pod.service`. */
  set(name: string, address: string | undefined): void {
    const full = `${name}.${this.namespace}.svc.cluster.local`;
    this.changes.set(full, [
      ...(this.changes.get(full) ?? []),
      { address, cachedUntilMs: performance.now() + this.cacheMs },
    ]);
  }

  close(): void {
    this.isClosed = true;
    this.socket.close();
    rmSync(join(this.resolvConf, '..'), { recursive: true });
  }

  private onQuery(query: Buffer, { address, port }: RemoteInfo): void {
    if (this.ignoredPods.some((pod) => query.includes(pod))) return;
    setTimeout(() => this.isClosed || this.socket.send(this.reply(query, address), port, address), this.delayMs);
  }

  private lookUp(name: string, asker: string): string | undefined {
    const isFresh = [...Buffer.from(name + asker)].reduce((sum, byte) => sum + byte) % 4 === 0;
    return this.changes.get(name)?.findLast(({ cachedUntilMs }) => isFresh || cachedUntilMs <= performance.now())
      ?.address;
  }

  /** RFC 1035, section 4.1. */
  private reply(query: Buffer, asker: string): Buffer {
    const labels: string[] = [];
    let at = HEADER_BYTES;
    for (; query[at] > 0; at += query[at] + 1) labels.push(query.toString('latin1', at + 1, at + 1 + query[at]));
    const address = this.lookUp(labels.join('.').toLowerCase(), asker);
    const hasAnswer = address !== undefined && query.readUInt16BE(at + 1) === TYPE_A;
    const header = [
      query[0],
      query[1],
      0x85,
      0x80 | (address ? 0 : NO_SUCH_NAME),
      0,
      1,
      0,
      Number(hasAnswer),
      0,
      0,
      0,
      0,
    ];
    const answer = hasAnswer
      ? [0xc0, HEADER_BYTES, 0, TYPE_A, 0, 1, 0, 0, 0, 30, 0, 4, ...address.split('.').map(Number)]
      : [];
    return Buffer.from([...header, ...query.subarray(HEADER_BYTES, at + 5), ...answer]);
  }
}
