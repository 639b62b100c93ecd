import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, openSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { OpenFile, sha256Of } from '../../../cli/backups/seekable.js';
import { BoltWriter } from '../../../cli/etcd-snapshot/bolt-writer.js';
import { changeEntry } from '../../../cli/etcd-snapshot/records.js';
import { note } from '../../../cli/output.js';
import { CLI_PATH } from '../../../lib/cluster/service-process.js';
import { printTable } from '../report.js';
import { startSynod, using } from '../systems.js';

const FILE_BYTES = 2 ** 30;
/** The keys of the last would need more than the default quota, so that file is only checked. */
const CASES = [
  { valueBytes: 1024 * 1024, restores: true },
  { valueBytes: 1024, restores: true },
  { valueBytes: 16, restores: false },
];
const REPORT_PEAK = `data:text/javascript,import { readFileSync } from 'node:fs';
  process.on('exit', () => console.error(readFileSync('/proc/self/status', 'utf8')));`;

export async function measureImport(): Promise<void> {
  const rows: (string | number)[][] = [['Value bytes', 'Keys', 'Command', 'Peak MB', 'Seconds']];
  const folder = mkdtempSync(join(tmpdir(), 'synod-import-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  const path = join(folder, 'etcd.db');
  for (const { valueBytes, restores } of CASES) {
    const keys = writeSnapshot(path, valueBytes);
    const figures = restores
      ? await using(startSynod({ acceptors: 1, proposers: 1, learners: 1 }), ({ endpoints }) =>
          run(keys, path, `--endpoints=${endpoints}`),
        )
      : await run(keys, path, '--check');
    rows.push([String(valueBytes), String(keys), restores ? 'restore' : 'restore --check', ...figures]);
    note(`measured: ${rows.at(-1)?.join(', ')}`);
  }
  printTable('Importing 1 GiB', rows);
}

/** Returns the number of keys. */
function writeSnapshot(path: string, valueBytes: number): number {
  const file = new OpenFile(openSync(path, 'w+'));
  const bolt = new BoltWriter((bytes, position) => file.write(bytes, position));
  const value = randomBytes(valueBytes);
  let keys = 0;
  for (; file.size < FILE_BYTES; keys++) {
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
  const { stdout, stderr } = await promisify(execFile)(process.execPath, command);
  if (JSON.parse(stdout).keys !== keys) throw new Error(`keys are missing: ${stdout}`);
  return [(Number(/VmHWM:\s*(\d+)/.exec(stderr)?.[1]) * 1024) / 1e6, (performance.now() - startMs) / 1000];
}
