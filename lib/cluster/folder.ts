import { existsSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openDatabase } from '../runtime/database.js';
import { PRIVATE_FILE } from '../runtime/files.js';
import type { Kind } from './ports.js';

const CLUSTER_FILE_VERSION = 1;

/** One row of `cluster.json`. */
export interface ProcessRecord {
  name: string;
  role: Kind;
  /** Of the latest start, so look at `running` before signalling it. */
  pid: number;
  running: boolean;
  /** Where a learner serves clients, and where the other roles serve their peers. */
  address: string;
  peer: string;
  metrics: string;
  data: string;
  logFile: string;
}

/**
 * Keeps other clusters out of `folder` until the returned function is called or this process dies. SQLite is here for
 * its lock, which Node lacks. It also remembers how many acceptors the cluster was formed with, those of nodes included.
 */
export function claimFolder(folder: string, { acceptors, nodes }: { acceptors: number; nodes: number }): () => void {
  const db = openDatabase(join(folder, 'cluster.sqlite'), {
    kind: 'local cluster',
    applicationId: 0x53_79_6e_43,
    version: 1,
    pageSizeBytes: 4096,
    create(created) {
      created.exec('CREATE TABLE layout (acceptors INTEGER NOT NULL)');
      created.prepare('INSERT INTO layout VALUES (?)').run(acceptors);
    },
  });
  const isNew = !existsSync(join(folder, 'cluster.json'));
  if (isNew) db.prepare('UPDATE layout SET acceptors = ?').run(acceptors);
  const formedWith = db.prepare('SELECT acceptors FROM layout').pluck().get();
  const hadNodes = isNew ? nodes > 0 : readdirSync(folder).some((name) => /^node-\d+$/.test(name));
  const [was, is] = [hadNodes, nodes > 0].map((onNodes) => (onNodes ? '--nodes' : '--acceptors'));
  if (formedWith === acceptors && was === is) return () => void db.close();
  db.close();
  throw new Error(
    `the cluster in ${folder} was made with ${was} ${formedWith}, not ${was === is ? acceptors : is}: ` +
      `pass ${was} ${formedWith}, or start a new cluster with another --data`,
  );
}

/** Replaces `cluster.json` in one step, so that a reader never sees half of it. */
export function writeClusterFile(folder: string, processes: readonly ProcessRecord[]): void {
  const path = join(folder, 'cluster.json');
  const rows = processes.map(({ name, role, pid, running, address, peer, metrics, data, logFile }) => {
    return { name, role, pid, running, address, peer, metrics, data, logFile };
  });
  writeFileSync(
    `${path}.new`,
    `${JSON.stringify({ version: CLUSTER_FILE_VERSION, processes: rows }, null, 2)}\n`,
    PRIVATE_FILE,
  );
  renameSync(`${path}.new`, path);
}

export function readClusterFile(folder: string): ProcessRecord[] {
  const path = join(folder, 'cluster.json');
  const file = JSON.parse(readFileSync(path, 'utf8')) as { version: number; processes: ProcessRecord[] };
  if (file.version !== CLUSTER_FILE_VERSION) {
    throw new Error(`${path} has format version ${file.version} and this release reads ${CLUSTER_FILE_VERSION}`);
  }
  return file.processes;
}

/** Whether processes of an earlier run are still there. They exit by themselves soon after their parent is killed. */
export function hasSurvivors(folder: string): boolean {
  try {
    return readClusterFile(folder).some(({ pid, running }) => running && exists(pid));
  } catch {
    return false;
  }
}

function exists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}
