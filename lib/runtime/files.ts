import { closeSync, fsyncSync, openSync } from 'node:fs';

/** Makes a file's creation or renaming in `folder` survive a power cut. */
export function syncFolder(folder: string): void {
  const descriptor = openSync(folder, 'r');
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
