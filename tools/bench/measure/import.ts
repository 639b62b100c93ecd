import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, openSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { OpenFile, sha256Of } from '../../../cli/backups/seekable.js';
import { BoltWriter } from '../../../cli/etcd-snapshot/bolt-writer.js';
import { changeEntry } from '../../../cli/etcd-snapshot/records.js';
import { CLI_PATH } from '../../../lib/cluster/service-process.js';
import { KEYS } from '../etcd-api.js';
import { attempt } from '../failures.js';
import { type BenchOptions, FAILED, type Table } from '../report.js';
import { startSynod, using } from '../systems.js';

const GIB = 2 ** 30;
const LIMIT_MS = 10 * 60_000;
const CASES = [{ valueBytes: 1024, restores: true }];
/** The keys of the last would need more than the default quota, so that file is only checked. */
const SLOW_CASES = [
  { valueBytes: 1024 * 1024, restores: true },
  { valueBytes: 16, restores: false },
];
const REPORT_PEAK = `data:text/javascript,import { readFileSync } from 'node:fs';
  process.on('exit', () => console.error(readFileSync('/proc/self/status', 'utf8')));`;

/** The snapshots have 1 GiB, or more or less in proportion to `keys`. */
export async function measureImport(options: BenchOptions): Promise<Table> {
  const rows: Table = [['Snapshot MB', 'Value bytes', 'Keys', 'Command', 'Peak MB', 'Seconds']];
  const fileBytes = (GIB * options.keys) / KEYS;
  const folder = mkdtempSync(join(tmpdir(), 'synod-import-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  const path = join(folder, 'etcd.db');
  for (const { valueBytes, restores } of options.slow ? [...CASES, ...SLOW_CASES] : CASES) {
    const keys = writeSnapshot(path, fileBytes, valueBytes);
    const figures = await attempt(`values of ${valueBytes} bytes`, () =>
      restores
        ? using(startSynod({ acceptors: 1, proposers: 1, learners: 1 }), ({ endpoints }) =>
            run(keys, path, `--endpoints=${endpoints}`),
          )
        : run(keys, path, '--check'),
    );
    const command = restores ? '`restore`' : '`restore --check`';
    rows.push([fileBytes / 1e6, valueBytes.toLocaleString('en'), keys, command, ...(figures ?? [FAILED, FAILED])]);
  }
  rmSync(path);
  return rows;
}

/** Returns the number of keys. */
function writeSnapshot(path: string, fileBytes: number, valueBytes: number): number {
  const file = new OpenFile(openSync(path, 'w+'));
  const bolt = new BoltWriter((bytes, position) => file.write(bytes, position));
  const value = randomBytes(valueBytes);
  let keys = 0;
  for (; file.size < fileBytes; keys++) {
    const revisions = { createRevision: keys + 2, modRevision: keys + 2 };
    bolt.add(changeEntry({ key: `/registry/pods/${keys}`, ...revisions, version: 1, value, lease: 0n }, 0));
  }
  for (const name of ['key', 'meta']) bolt.endBucket(name);
  const length = bolt.finish();
  file.write(sha256Of(file, length));
  file.close();
  return keys;
}

async function run(keys: number, ...args: string[]): Promise<number[]> {
  const startMs = performance.now();
  const command = ['--import', REPORT_PEAK, CLI_PATH, 'restore', '--json', ...args];
  const { stdout, stderr } = await promisify(execFile)(process.execPath, command, { timeout: LIMIT_MS });
  if (JSON.parse(stdout).keys !== keys) throw new Error(`keys are missing: ${stdout}`);
  return [(Number(/VmHWM:\s*(\d+)/.exec(stderr)?.[1]) * 1024) / 1e6, (performance.now() - startMs) / 1000];
}
