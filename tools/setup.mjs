// Makes a checkout ready to run, and says what takes the time. It runs before anything is installed or compiled.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';

const REMINDER_MS = 20_000;

/** Ends this process if npm fails. */
async function npm(doing, args, advice) {
  const startMs = Date.now();
  const remind = () => console.error(`Still ${doing} (${Math.round((Date.now() - startMs) / 1000)} s).`);
  const reminder = setInterval(remind, REMINDER_MS);
  const [code] = await once(spawn(`npm ${args}`, { shell: true, stdio: 'inherit' }), 'exit');
  clearInterval(reminder);
  if (code === 0) return;
  console.error([`Something failed while ${doing}.`, advice].join(' ').trim());
  process.exit(code ?? 1);
}

/** Not after a first install, a compilation that was interrupted, or a change of Node's version. */
function sqliteWorks() {
  return spawnSync(process.execPath, ['-e', "new (require('better-sqlite3'))(':memory:')"]).status === 0;
}

if (!existsSync('node_modules')) console.error('Installing the packages that Synod needs.');
// SQLite's is the only install script that is needed, and npm would run it without a word.
await npm('installing packages', 'install --ignore-scripts --no-save --no-audit --no-fund --loglevel=error');

if (!process.argv.includes('--without-sqlite') && !sqliteWorks()) {
  console.error(
    'Fetching SQLite for this Node, or else compiling it. Compiling takes a few minutes, and happens once.',
  );
  await npm(
    'compiling SQLite',
    'rebuild better-sqlite3 --loglevel=error',
    'It needs Python 3, make and a C++ compiler: on Debian, the packages python3 and build-essential.',
  );
}

console.error('Building Synod.');
await npm('building Synod', 'run -s build');
