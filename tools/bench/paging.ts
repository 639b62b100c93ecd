import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { type MessagePort, parentPort, Worker, workerData } from 'node:worker_threads';
import { Client, credentials } from '@grpc/grpc-js';
import { type LoadResult, runLoad } from '../../cli/load.js';
import { formatTable } from '../../cli/output.js';
import { MAX_REPLY_BYTES } from '../../lib/public/limits.js';
import { publicMethod } from '../../lib/public/protos.js';
import { WireReader } from '../../lib/public/wire-reader.js';
import { FLOW_WINDOW_BYTES } from '../../lib/runtime/grpc-server.js';
import { median } from './report.js';
import { startSystem, using } from './systems.js';

// Pages through 100,000 keys as Kubernetes lists them, on etcd's leader and on a Synod learner, and measures what that
// does to a writer. Run it with `npm run bench:paging`.

const KEYS = 100_000;
const VALUE = Buffer.alloc(256, 'v');
const KEYS_PER_TXN = 100;
const PAGE_SIZES = [500, 10_000];
const RUNS = 3;
const WRITE_MS = 3000;

type Call = (method: string, request: object) => Promise<Buffer>;

interface Sample {
  listingMs: number;
  writeP50Ms: number;
  writeP99Ms: number;
  writeMaxMs: number;
}

/** Replies stay encoded, so that the client's decoding is not what gets measured. */
function connect(endpoint: string): { call: Call; close(): void } {
  const options = {
    'grpc.use_local_subchannel_pool': 1,
    'grpc.max_receive_message_length': MAX_REPLY_BYTES,
    'grpc-node.flow_control_window': FLOW_WINDOW_BYTES,
  };
  const client = new Client(endpoint, credentials.createInsecure(), options);
  const call: Call = (method, request) =>
    new Promise((resolve, reject) => {
      const { path, requestSerialize } = publicMethod<object, never>(`etcdserverpb.KV/${method}`);
      const asIs = (bytes: Buffer): Buffer => bytes;
      client.makeUnaryRequest(path, requestSerialize, asIs, request, (error, reply) =>
        reply === undefined ? reject(error) : resolve(reply),
      );
    });
  return { call, close: () => client.close() };
}

async function fill(call: Call): Promise<void> {
  for (let first = 0; first < KEYS; first += KEYS_PER_TXN) {
    const success = Array.from({ length: KEYS_PER_TXN }, (_, index) => ({
      request_put: { key: Buffer.from(`/items/${String(first + index).padStart(6, '0')}`), value: VALUE },
    }));
    await call('Txn', { success });
  }
}

/** All keys at the revision of the first page. It fails unless every page has the exact count of what is left. */
async function list(call: Call, limit: number): Promise<void> {
  let key = Buffer.from('/items/');
  let revision = 0;
  for (let left = KEYS; left > 0; left -= limit) {
    const reply = new WireReader(await call('Range', { key, range_end: Buffer.from('/items0'), limit, revision }));
    let [keys, count] = [0, 0];
    let last: WireReader | undefined;
    while (reply.next()) {
      if (reply.field === 1 && revision === 0) revision = revisionIn(reply.message());
      else if (reply.field === 2) [keys, last] = [keys + 1, reply.message()];
      else if (reply.field === 4) count = reply.int();
      else reply.skip();
    }
    if (!last?.next() || keys !== Math.min(limit, left) || count !== left) {
      throw new Error(`a page has ${keys} keys and counts ${count}, with ${left} left`);
    }
    key = Buffer.concat([last.bytes(), Buffer.alloc(1)]);
  }
}

function revisionIn(header: WireReader): number {
  for (; header.next(); header.skip()) if (header.field === 3) return header.int();
  throw new Error('a header has no revision');
}

/** On a thread of its own, or the replies of the listings would delay it here and not in the server. */
function serveWriter(endpoint: string, parent: MessagePort): void {
  const { call } = connect(endpoint);
  const write = (): Promise<unknown> => call('Put', { key: Buffer.from('/written'), value: VALUE });
  parent.on('message', async () => parent.postMessage(await runLoad(write, { inFlight: 1, durationMs: WRITE_MS })));
}

/** One listing alone, then a writer beside listings that follow each other. Without `limit`, the writer alone. */
async function measure(reader: Call, writer: Worker, limit: number | undefined): Promise<Sample> {
  const startedMs = performance.now();
  if (limit !== undefined) await list(reader, limit);
  const listingMs = performance.now() - startedMs;
  let writing = true;
  const listings = async (): Promise<void> => {
    while (writing && limit !== undefined) await list(reader, limit);
  };
  writer.postMessage('start');
  const load = once(writer, 'message').finally(() => {
    writing = false;
  });
  const [[result]] = await Promise.all([load, listings()]);
  const { p50Ms, p99Ms, maxMs, firstError }: LoadResult = result;
  if (firstError !== undefined) throw new Error(`a write failed: ${firstError}`);
  return { listingMs, writeP50Ms: p50Ms, writeP99Ms: p99Ms, writeMaxMs: maxMs };
}

async function compare(endpoints: Record<string, string>): Promise<string[][]> {
  const systems = Object.entries(endpoints).map(([name, at]) => ({
    name,
    reader: connect(at),
    writer: new Worker(new URL(import.meta.url), { workerData: at }),
  }));
  const rows = [['PAGE', 'SYSTEM', 'LISTING ms', 'WRITE p50 ms', 'WRITE p99 ms', 'WRITE max ms']];
  try {
    for (const { reader, writer } of systems) {
      await fill(reader.call);
      await measure(reader.call, writer, PAGE_SIZES[0]);
    }
    for (const limit of [undefined, ...PAGE_SIZES]) {
      const samples = systems.map((): Sample[] => []);
      for (let run = 0; run < RUNS; run++) {
        for (const [index, { reader, writer }] of systems.entries()) {
          samples[index]?.push(await measure(reader.call, writer, limit));
          await sleep(200);
        }
      }
      for (const [index, { name }] of systems.entries()) {
        const of = (figure: keyof Sample): string =>
          median((samples[index] ?? []).map((sample) => sample[figure])).toFixed(1);
        const listing = limit === undefined ? '-' : of('listingMs');
        rows.push([String(limit ?? 'none'), name, listing, of('writeP50Ms'), of('writeP99Ms'), of('writeMaxMs')]);
      }
    }
    return rows;
  } finally {
    for (const { reader } of systems) reader.close();
    await Promise.all(systems.map(({ writer }) => writer.terminate()));
  }
}

async function main(): Promise<void> {
  await using(startSystem('etcd'), (etcd) =>
    using(startSystem('Synod'), async (synod) => {
      const leader = etcd.endpoints[(await etcd.leader()).zone] as string;
      console.error(`Paging through ${KEYS} keys of ${VALUE.length} bytes; medians of ${RUNS} runs in turn.`);
      console.log(formatTable(await compare({ etcd: leader, synod: synod.endpoints[0] as string })));
    }),
  );
}

if (parentPort === null) await main();
else serveWriter(workerData, parentPort);
