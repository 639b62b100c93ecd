import { randomBytes } from 'node:crypto';
import { type LoadResult, runLoad } from '../../cli/load.js';
import { publicType } from '../../lib/public/protos.js';
import { UnaryConnection } from './unary-connection.js';

export const VALUE: Buffer = randomBytes(256);
export const KEYS = 100_000;
export const TXN_PUTS = 128;
/** Prime, so that consecutive operations are spread over all the keys. */
const STRIDE = 7919;
/** With more, both systems get slower on shared cores; with fewer, one connection holds etcd back. */
export const CONNECTIONS = 4;

export function keyAt(index: number, keys: number = KEYS): string {
  return `key/${String((index * STRIDE) % keys).padStart(8, '0')}`;
}

const [PUT, RANGE, TXN] = ['Put', 'Range', 'Txn'].map((name) => publicType(`etcdserverpb.${name}Request`));
const put = (index: number, keys: number): object => ({ key: Buffer.from(keyAt(index, keys)), value: VALUE });

/** By method of etcd's KV service: the encoded request for each operation. */
const REQUESTS = {
  Put: (index: number, keys: number) => PUT?.encode(put(index, keys)),
  Range: (index: number, keys: number) => RANGE?.encode({ key: Buffer.from(keyAt(index, keys)) }),
  Txn: (index: number, keys: number) =>
    TXN?.encode({
      success: Array.from({ length: TXN_PUTS }, (_, i) => ({ request_put: put(index * TXN_PUTS + i, keys) })),
    }),
};
export type Method = keyof typeof REQUESTS;

export function encodeRequest(method: Method, index: number, keys: number = KEYS): Uint8Array {
  return REQUESTS[method](index, keys)?.finish() as Uint8Array;
}

export interface Caller {
  call(index: number): Promise<void>;
  close(): void;
}

/** Calls one method on either system, over a few connections. */
export async function openCaller(
  endpoint: string,
  method: Method,
  inFlight: number,
  keys: number = KEYS,
  token = '',
): Promise<Caller> {
  const count = Math.min(inFlight, CONNECTIONS);
  const connections = await Promise.all(
    Array.from({ length: count }, () => UnaryConnection.open(endpoint, `/etcdserverpb.KV/${method}`, token)),
  );
  const check = (reply: Buffer): void => {
    if (method === 'Range' && !reply.includes(VALUE)) throw new Error('a value that was written is missing');
  };
  return {
    call: (index) =>
      (connections[index % count] as UnaryConnection).call(encodeRequest(method, index, keys)).then(check),
    close() {
      for (const connection of connections) connection.close();
    },
  };
}

export async function loadOf(
  endpoint: string,
  method: Method,
  inFlight: number,
  durationMs: number,
  keys: number = KEYS,
  token = '',
): Promise<LoadResult> {
  const caller = await openCaller(endpoint, method, inFlight, keys, token);
  return runLoad(caller.call, { inFlight, durationMs }).finally(caller.close);
}

/** Writes every key once. */
export async function preload(endpoint: string, keys: number = KEYS): Promise<void> {
  const caller = await openCaller(endpoint, 'Txn', 8, keys);
  let next = 0;
  const work = async (): Promise<void> => {
    while (next * TXN_PUTS < keys) await caller.call(next++);
  };
  await Promise.all(Array.from({ length: 8 }, work)).finally(caller.close);
}

/** A linearizable count of the benchmark's keys, through the JSON gateway that both systems have. */
export async function census(endpoint: string): Promise<{ keys: number; revision: number }> {
  const body = JSON.stringify({ key: btoa('key/'), range_end: btoa('key0'), count_only: true });
  const response = await fetch(`http://${endpoint}/v3/kv/range`, { method: 'POST', body });
  if (!response.ok) throw new Error(`${endpoint} does not count its keys: ${await response.text()}`);
  const { count = 0, header } = (await response.json()) as { count?: string; header: { revision: string } };
  return { keys: Number(count), revision: Number(header.revision) };
}
