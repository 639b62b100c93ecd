#!/usr/bin/env node
import { registerBackup } from './commands/backup.js';
import { registerBench } from './commands/bench.js';
import { registerChaos } from './commands/chaos.js';
import { registerDev } from './commands/dev.js';
import { registerKeys } from './commands/keys.js';
import { registerLog } from './commands/log.js';
import { registerMembers } from './commands/members.js';
import { registerRegister } from './commands/register.js';
import { registerServices } from './commands/service.js';
import { registerSim } from './commands/sim.js';
import { registerStatus } from './commands/status.js';
import { createProgram, run } from './program.js';

// A command file declares its flags and nothing else at load time. Its action imports the code that does the work,
// so that a client command starts fast and a service loads only its own role.
const program = createProgram();
registerDev(program);
registerKeys(program);
registerLog(program);
registerRegister(program);
registerStatus(program);
registerMembers(program);
registerBackup(program);
registerBench(program);
registerChaos(program);
registerServices(program);
registerSim(program);
await run(program);
