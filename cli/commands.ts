import type { Command } from 'commander';
import { registerBackup } from './commands/backup.js';
import { registerBench } from './commands/bench.js';
import { registerChaos } from './commands/chaos.js';
import { registerDev } from './commands/dev.js';
import { registerInit } from './commands/init.js';
import { registerInspection } from './commands/inspect.js';
import { registerKeys } from './commands/keys.js';
import { registerLock } from './commands/lock.js';
import { registerLog } from './commands/log.js';
import { registerMembers } from './commands/members.js';
import { registerRecover } from './commands/recover.js';
import { registerRegister } from './commands/register.js';
import { registerRoles } from './commands/roles.js';
import { registerServices } from './commands/service.js';
import { registerSim } from './commands/sim.js';
import { registerStatus } from './commands/status.js';
import { registerUsers } from './commands/users.js';
import { createProgram } from './program.js';

/**
 * The `synod` command. A command's file declares its flags and nothing else at load time. Its action imports the code
 * that does the work, so that a client command starts fast and a service loads only its own role.
 */
export function buildProgram(): Command {
  const program = createProgram();
  program.commandsGroup('Running Synod:');
  registerDev(program);
  registerServices(program);
  program.commandsGroup('Keys, logs and registers:');
  registerKeys(program);
  registerLog(program);
  registerRegister(program);
  registerLock(program);
  program.commandsGroup('Operating a cluster:');
  registerInit(program);
  registerStatus(program);
  registerInspection(program);
  registerMembers(program);
  registerUsers(program);
  registerRoles(program);
  registerBackup(program);
  registerRecover(program);
  program.commandsGroup('Measuring and testing:');
  registerBench(program);
  registerChaos(program);
  registerSim(program);
  return program.commandsGroup('Help:').helpCommand(true);
}
