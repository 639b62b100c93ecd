import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

/** Differs if any file of the folder was written, or if one came or went, even for a moment. */
export function fingerprint(folder: string) {
  const files = readdirSync(folder).map((name) => {
    const path = join(folder, name);
    return [name, statSync(path).mtimeMs, createHash('sha256').update(readFileSync(path)).digest('hex')];
  });
  return { modifiedMs: statSync(folder).mtimeMs, files };
}
