#!/usr/bin/env node
import { buildProgram } from './commands.js';
import { run } from './program.js';

await run(buildProgram());
