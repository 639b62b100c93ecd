import { closeSync, existsSync, fsyncSync, mkdirSync, openSync } from 'node:fs';
import { dirname, resolve } from 'node:path';

/** For whatever Synod creates. What exists keeps its mode, which an operator or Kubernetes may have widened. */
export const PRIVATE_FILE = { mode: 0o600 } as const;
const PRIVATE_FOLDER = 0o700;

/** Makes a file's creation or renaming in `folder` survive a power cut. */
export function syncFolder(folder: string): void {
  const descriptor = openSync(folder, 'r');
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** Makes the folder and its missing parents, each private and safe from a power cut. */
export function makeFolder(path: string): void {
  if (existsSync(path)) return;
  const parent = dirname(resolve(path));
  makeFolder(parent);
  // Recursive, so that it is no error if another process has just made it.
  mkdirSync(path, { recursive: true, mode: PRIVATE_FOLDER });
  syncFolder(parent);
}
