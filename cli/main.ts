#!/usr/bin/env node
import { registerDev } from './commands/dev.js';
import { createProgram, run } from './program.js';

// A command file declares its flags and nothing else at load time. Its action imports the code that does the work,
// so that a client command starts fast and a service loads only its own role.
const program = createProgram();
registerDev(program);
await run(program);
