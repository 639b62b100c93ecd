// Small clients that go on while another does something heavy. They have a thread of their own, so that the heavy
// client's work in this process does not pass for the servers' delay.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, type MessagePort, parentPort, Worker, workerData } from 'node:worker_threads';
import { Connection, next } from './connection.js';

const PAUSE_MS = 20;
const LEASE_SECONDS = 3;
const RENEW_MS = 1000;
const GIVE_UP_MS = 15_000;
const KEY = Buffer.from('bystander');

/** The slowest call of each kind at any endpoint, in milliseconds. */
export interface Experience {
  probeMs: number;
  staleMs: number;
  readMs: number;
  writeMs: number;
  failures: number;
  leasesLost: number;
}

const nothing = (): Experience => ({ probeMs: 0, staleMs: 0, readMs: 0, writeMs: 0, failures: 0, leasesLost: 0 });

export class Bystanders {
  private readonly worker: Worker;

  constructor(endpoints: string[]) {
    this.worker = new Worker(new URL(import.meta.url), { workerData: endpoints });
  }

  /** Since the last time that this was asked. It waits for the calls that are under way. */
  async take(): Promise<Experience> {
    this.worker.postMessage('take');
    return (await once(this.worker, 'message'))[0];
  }

  async stop(): Promise<void> {
    await this.worker.terminate();
  }
}

function standBy(endpoints: string[], parent: MessagePort): void {
  let seen = nothing();
  const underWay = new Set<Promise<unknown>>();
  const repeat = async (pauseMs: number, call: () => Promise<unknown>): Promise<void> => {
    for (; ; await sleep(pauseMs)) {
      const calling = call().catch(() => seen.failures++);
      underWay.add(calling);
      await calling;
      underWay.delete(calling);
    }
  };
  const time = (kind: keyof Experience, call: () => Promise<unknown>): void => {
    void repeat(PAUSE_MS, () => {
      const startMs = performance.now();
      return call().finally(() => {
        seen[kind] = Math.max(seen[kind], performance.now() - startMs);
      });
    });
  };

  for (const endpoint of endpoints) {
    const connection = new Connection(endpoint);
    time('probeMs', () => probe(endpoint));
    time('staleMs', () => connection.raw('KV/Range', { key: KEY, serializable: true }));
    time('readMs', () => connection.raw('KV/Range', { key: KEY }));
    time('writeMs', () => connection.raw('KV/Put', { key: KEY, value: KEY }));
  }

  const holder = new Connection(endpoints[0] ?? '');
  let renewals = holder.stream<{ TTL: string }>('Lease/LeaseKeepAlive');
  let lease: string | undefined;
  void repeat(RENEW_MS, async () => {
    lease ??= (await holder.call<{ ID: string }>('Lease/LeaseGrant', { TTL: LEASE_SECONDS })).ID;
    if (!renewals.writable) renewals = holder.stream('Lease/LeaseKeepAlive');
    renewals.write({ ID: lease });
    const { TTL } = await next(renewals).catch((error: unknown) => {
      renewals.end();
      throw error;
    });
    if (Number(TTL) > 0) return;
    seen.leasesLost++;
    lease = undefined;
  });

  parent.on('message', async () => {
    // A call that is never answered must not hold the benchmark up.
    await Promise.race([Promise.all(underWay), sleep(GIVE_UP_MS)]).then((answered) => answered || seen.failures++);
    parent.postMessage(seen);
    seen = nothing();
  });
}

async function probe(endpoint: string): Promise<void> {
  const response = await fetch(`http://${endpoint}/livez`);
  const text = await response.text();
  if (!response.ok) throw new Error(text);
}

if (!isMainThread && parentPort) standBy(workerData, parentPort);
