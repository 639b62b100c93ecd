import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Comparison } from '../comparison.js';
import { CONNECTIONS, census, encodeRequest } from '../etcd-api.js';
import type { BenchOptions, Table } from '../report.js';
import { cpuSeconds, leaderEndpoint } from '../systems.js';

const FRESH_MS = 6000;
const WARM_MS = 10_000;
const MANY = 512;
const MANY_WARM_UP_MS = 1500;
const GRACE_MS = 20_000;

export const FRESH_ROW = 'Puts a second, one at a time, in the first 6 s';
export const WARM_ROW = 'Puts a second, one at a time, after 10 s of load';
export const MANY_ROW = `Puts a second, ${MANY} in flight`;

/** Puts of one key to the leader's endpoint, from the moment that a new cluster is ready. */
export async function measureH2load(options: BenchOptions): Promise<Table> {
  await promisify(execFile)('h2load', ['--version']).catch(() => {
    throw new Error('h2load is not on the path. Debian has it in nghttp2-client');
  });
  const comparison = await new Comparison(options).run(async (system, measure) => {
    const endpoint = await leaderEndpoint(system);
    const sample = async (inFlight: number, durationMs: number): Promise<number[]> => {
      const cpuBefore = cpuSeconds(system.pids());
      const latenciesUs = await putWithH2load(endpoint, inFlight, durationMs);
      const puts = latenciesUs.length;
      const p99Ms = (latenciesUs[Math.floor(0.99 * puts)] as number) / 1000;
      return [(1000 * puts) / durationMs, p99Ms, (1e6 * (cpuSeconds(system.pids()) - cpuBefore)) / puts];
    };
    const afterLoad = async (inFlight: number, loadMs: number): Promise<number[]> => {
      await putWithH2load(endpoint, inFlight, loadMs);
      return sample(inFlight, options.durationMs);
    };
    const details = (load: string): string[] => [`p99 ms, ${load}`, `CPU µs for each put, ${load}`];
    await measure(['Seconds from start to ready'], async () => [system.readyMs / 1000]);
    await measure([FRESH_ROW], () => sample(1, FRESH_MS));
    await measure([WARM_ROW, ...details('one at a time')], () => afterLoad(1, WARM_MS - FRESH_MS));
    await measure([MANY_ROW, ...details(`${MANY} in flight`)], () => afterLoad(MANY, MANY_WARM_UP_MS));
  });
  return comparison.table();
}

/** Gives the time of each answered put in microseconds, shortest first. */
async function putWithH2load(endpoint: string, inFlight: number, durationMs: number): Promise<Float64Array> {
  const folder = mkdtempSync(join(tmpdir(), 'synod-h2load-'));
  try {
    const [body, log] = [join(folder, 'body'), join(folder, 'log')];
    const request = encodeRequest('Put', 0);
    const head = Buffer.alloc(5);
    head.writeUInt32BE(request.length, 1);
    writeFileSync(body, Buffer.concat([head, request]));
    const connections = Math.min(inFlight, CONNECTIONS);
    const args = [
      `--clients=${connections}`,
      `--max-concurrent-streams=${inFlight / connections}`,
      `--duration=${durationMs}ms`,
      `--data=${body}`,
      `--log-file=${log}`,
      '--header=content-type: application/grpc',
      '--header=te: trailers',
      `http://${endpoint}/etcdserverpb.KV/Put`,
    ];
    const before = await census(endpoint);
    await promisify(execFile)('h2load', args, { timeout: durationMs + GRACE_MS });
    // Each line has a call's start, its HTTP status and its time.
    const calls = readFileSync(log, 'utf8')
      .trimEnd()
      .split('\n')
      .map((line) => line.split('\t'));
    const refused = calls.filter(([, status]) => status !== '200').length;
    if (refused > 0) throw new Error(`${refused} of ${calls.length} calls got no HTTP status 200`);
    // A gRPC error has status 200 too. The calls that were in flight at the end may or may not have been stored.
    const stored = (await census(endpoint)).revision - before.revision;
    if (stored < calls.length) throw new Error(`${calls.length} puts were answered, and ${stored} are there`);
    return Float64Array.from(calls, ([, , timeUs]) => Number(timeUs)).sort();
  } finally {
    rmSync(folder, { recursive: true });
  }
}
