import { statSync } from 'node:fs';

/** Every build writes the first, and every install the second. */
const WITNESSES = ['dist/cli/main.js', 'node_modules/.package-lock.json'];
const writtenAtMs = (file: string) => statSync(file, { throwIfNoEntry: false })?.mtimeMs;

/** Fails a run during which the checkout was built or installed. A process that starts just then reads half a file. */
export default function setup() {
  const before = WITNESSES.map(writtenAtMs);
  return () => {
    const rewritten = WITNESSES.filter((file, index) => writtenAtMs(file) !== before[index]);
    if (rewritten.length === 0) return;
    console.error(`Rewritten while the tests ran: ${rewritten.join(', ')}. A test must build in copySources().`);
    process.exitCode = 1;
  };
}
