import { buildProgram } from './commands.js';
import { run } from './program.js';

export function start(): Promise<void> {
  return run(buildProgram());
}
