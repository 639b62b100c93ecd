import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, rmSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import type { LocalCluster } from '../../lib/cluster/local-cluster.js';

/** Stops the processes and empties their folders. They stay down. */
export async function loseDisks(cluster: LocalCluster, names: string[]): Promise<void> {
  await Promise.all(names.map((name) => cluster.kill(name)));
  for (const name of names) rmSync(cluster.process(name).data, { recursive: true, force: true });
}

/** Starts a process again on a copy of another folder. */
export async function restartFrom(cluster: LocalCluster, name: string, folder: string): Promise<void> {
  await loseDisks(cluster, [name]);
  cpSync(folder, cluster.process(name).data, { recursive: true });
  cluster.launch(name);
}

/** Copies a running process's folder at one instant, as a volume snapshot does. */
export function snapshotFolder(cluster: LocalCluster, name: string, to: string): void {
  cluster.pause(name);
  cpSync(cluster.process(name).data, to, { recursive: true });
  cluster.resume(name);
}

/** Mounts a small file system for the current test, which needs root. */
export function mountSmall(folder: string, mebibytes = 32): void {
  mkdirSync(folder, { recursive: true });
  execFileSync('mount', ['-t', 'tmpfs', '-o', `size=${mebibytes}m`, 'tmpfs', folder]);
  onTestFinished(() => void execFileSync('umount', [folder]));
}
