import { randomBytes } from 'node:crypto';
import type { Client } from '../client/client.js';

export const WORKLOADS = ['append', 'put', 'get', 'register'] as const;
export type WorkloadName = (typeof WORKLOADS)[number];

export interface WorkloadOptions {
  /** How many keys the puts and gets go over. */
  keys: number;
  valueBytes: number;
}

/** What `synod bench` measures. It touches only names that begin with its own random `prefix`. */
export interface Workload {
  prefix: string;
  operation(index: number): Promise<unknown>;
  /** Deletes what it wrote, except registers, which are for ever. */
  cleanUp(): Promise<unknown>;
}

/** Keeps a long run of appends inside the cluster's quota. */
const LOG_RETENTION_BYTES = 256 * 1024 * 1024;
const PRELOAD_BYTES = 1024 * 1024;
/** A prime, so that consecutive operations are spread over all the keys. */
const KEY_STRIDE = 2_654_435_761;

/** Connects and writes what the workload needs, so that neither is measured. */
export async function prepareWorkload(
  client: Client,
  name: WorkloadName,
  { keys, valueBytes }: WorkloadOptions,
  onPreload?: (done: number) => void,
): Promise<Workload> {
  const prefix = `synod-bench/${randomBytes(4).toString('hex')}/`;
  const value = randomBytes(valueBytes);

  if (name === 'append') {
    const log = client.log(`${prefix}log`);
    await log.setRetention({ maxBytes: LOG_RETENTION_BYTES });
    return { prefix, operation: () => log.append(value), cleanUp: () => log.delete() };
  }
  if (name === 'register') {
    await client.register(`${prefix}first`).write(value);
    return {
      prefix,
      operation: (index) => client.register(prefix + index).write(value),
      cleanUp: async () => undefined,
    };
  }

  const stride = KEY_STRIDE % keys;
  const keyAt = (index: number): string => prefix + (((index % keys) * stride) % keys);
  const cleanUp = (): Promise<unknown> => client.delete({ prefix });
  if (name === 'put') {
    await client.put(keyAt(0), value);
    return { prefix, operation: (index) => client.put(keyAt(index), value), cleanUp };
  }
  const atOnce = Math.ceil(PRELOAD_BYTES / Math.max(256, valueBytes));
  for (let done = 0; done < keys; done += atOnce) {
    onPreload?.(done);
    const length = Math.min(atOnce, keys - done);
    await Promise.all(Array.from({ length }, (_, index) => client.put(prefix + (done + index), value)));
  }
  return { prefix, operation: (index) => client.get(keyAt(index)).then(checkFound), cleanUp };
}

function checkFound(entry: unknown): void {
  if (entry === undefined) throw new Error('a key that was written is missing');
}
