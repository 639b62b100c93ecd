// Finding, reading and compiling some 250 modules takes several times as long as a client command's own work. So the
// build also joins them into one file (cli/write-bundle.mjs), and V8's bytecode for that file is kept beside it.
import { createRequire } from 'node:module';
import { Script } from 'node:vm';

const require = createRequire(import.meta.url);
// An `import` would also load the parts of it that are otherwise loaded on demand.
const fs: typeof import('node:fs') = require('node:fs');

export const BUNDLE_FOLDER: string = `${import.meta.dirname}/bundle`;
export const BUNDLE_FILE: string = `${BUNDLE_FOLDER}/commands.cjs`;
const BYTECODE_FILE = `${BUNDLE_FOLDER}/node-${process.version}-${process.arch}.bytecode`;
/** An installation writes its files one after another, in any order. */
const SAME_BUILD_MS = 5000;

type Start = typeof import('./start.js');

/** Gives nothing if `tsc` has run without the rest of the build, so that the bundle is missing or out of date. */
export function loadBundle(): Start | undefined {
  const bundledAtMs = fs.statSync(BUNDLE_FILE, { throwIfNoEntry: false })?.mtimeMs ?? Number.NEGATIVE_INFINITY;
  if (fs.statSync(import.meta.filename).mtimeMs > bundledAtMs + SAME_BUILD_MS) return undefined;
  const module = { exports: {} as Start };
  compileBundle().runInThisContext()(module, require, import.meta.url);
  return module.exports;
}

/** The first Node of each version to get here saves the bytecode, if it may. V8 ignores bytecode that does not suit it. */
export function compileBundle(): Script {
  const source = `(function (module, require, moduleUrl) {${fs.readFileSync(BUNDLE_FILE, 'utf8')}\n})`;
  try {
    if (!fs.existsSync(BYTECODE_FILE)) return saveBytecode(source);
    return new Script(source, { filename: BUNDLE_FILE, cachedData: fs.readFileSync(BYTECODE_FILE) });
  } catch {
    return new Script(source, { filename: BUNDLE_FILE });
  }
}

function saveBytecode(source: string): Script {
  fs.accessSync(BUNDLE_FOLDER, fs.constants.W_OK);
  // V8 otherwise compiles each function at its first call. The bytecode is tied to the flags at the time of saving.
  const { setFlagsFromString }: typeof import('node:v8') = require('node:v8');
  setFlagsFromString('--no-lazy');
  const script = new Script(source, { filename: BUNDLE_FILE });
  setFlagsFromString('--lazy');
  const draft = `${BYTECODE_FILE}.${process.pid}`;
  try {
    fs.writeFileSync(draft, script.createCachedData(), { flush: true });
    fs.renameSync(draft, BYTECODE_FILE);
  } finally {
    fs.rmSync(draft, { force: true });
  }
  return script;
}
