import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { DIST_FOLDER } from '../../lib/cluster/service-process.js';
import { temporaryFolder } from './cluster.js';

export const ROOT = dirname(DIST_FOLDER);

/** The working tree without anything that was built or installed, as a new clone would have it. */
export function copySources() {
  const copy = temporaryFolder();
  const listing = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], { cwd: ROOT });
  for (const file of listing.toString().split('\0')) {
    if (file !== '' && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(copy, file));
  }
  return copy;
}

/**
 * better-sqlite3's install script downloads its addon, or else compiles it for minutes. This offers it the one that
 * this checkout already has, as a local prebuilt archive. Every install script still runs.
 */
export function offerPrebuiltSqlite() {
  const folder = temporaryFolder();
  const sqlite = join(ROOT, 'node_modules', 'better-sqlite3');
  const { version } = JSON.parse(readFileSync(join(sqlite, 'package.json'), 'utf8'));
  const archive = `better-sqlite3-v${version}-node-v${process.versions.modules}-${process.platform}-${process.arch}.tar.gz`;
  execFileSync('tar', ['-czf', join(folder, archive), '-C', sqlite, 'build/Release/better_sqlite3.node']);
  return { npm_config_better_sqlite3_local_prebuilds: folder };
}
