import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** Each byte of a frame is copied a few times, so this stays well under V8's trigger of 64 MiB. */
const COLLECT_AFTER_BYTES = 6 * 1024 * 1024;
/** V8 judges how busy a process is by its last five seconds. */
const REST_MS = 5000;

let collect: ((options: { type: 'minor' }) => void) | undefined;
let movedBytes = 0;

/** Sets V8 up for a process that runs for long and moves many large buffers. */
export function tuneV8(isSmall: boolean): void {
  compileEarly();
  // Buffers count towards the heap's limit too, and a limit close to a small heap is reached several times a second.
  if (isSmall) setFlagsFromString('--heap-growing-percent=300');
  // Otherwise every full collection throws away the compiled code of paths that have been quiet for a moment.
  setFlagsFromString('--no-flush-bytecode');
  setFlagsFromString('--expose-gc');
  collect = runInNewContext('globalThis.gc');
  // Load grows the young generation to 32 MiB. V8 shrinks it only in a collection, and a quiet process has none for minutes.
  setInterval(() => collect?.({ type: 'minor' }), REST_MS).unref();
}

/** By default V8 takes thousands of calls to reach full speed, and a lightly loaded service may not see that many in an hour. */
function compileEarly(): void {
  setFlagsFromString('--always-sparkplug');
  // With less inlining each function compiles sooner, and less is thrown away when a guess about types fails.
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=200');
  // Later versions have no such flag, and would print an error.
  if (process.versions.node.startsWith('20.')) setFlagsFromString('--interrupt-budget=6000');
}

/**
 * Buffers live outside the heap, so they do not fill the young generation, and V8 frees them by a full collection every
 * 64 MiB. At full load that took a third of a proposer's time. Nearly all are young, and a minor collection frees those.
 */
export function noteMovedBytes(bytes: number): void {
  movedBytes += bytes;
  if (movedBytes < COLLECT_AFTER_BYTES) return;
  movedBytes = 0;
  setImmediate(() => collect?.({ type: 'minor' }));
}
