import { status } from '@grpc/grpc-js';
import type { ReadRequest__Output } from '../../../../generated/public/synod/v1/ReadRequest.js';
import type { ReadResponse } from '../../../../generated/public/synod/v1/ReadResponse.js';
import type { WriteRequest__Output } from '../../../../generated/public/synod/v1/WriteRequest.js';
import type { WriteResponse } from '../../../../generated/public/synod/v1/WriteResponse.js';
import { noSpaceError } from '../../../../lib/public/errors.js';
import { MAX_REGISTER_VALUE_BYTES, nameProblem } from '../../../../lib/public/limits.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import { logQuotaError } from '../../database/logs/commands.js';
import type { Action } from '../../database/users/rights.js';
import type { Need } from '../../database/users/users.js';
import type { Call } from '../port/call.js';
import type { ClientContext } from '../port/context.js';

const SERVICE = 'synod.v1.RegisterService';

export function serveRegisters({ router, door, replica, database }: ClientContext): void {
  const run = async (name: string, value: Buffer | undefined, call: Call): Promise<Buffer | undefined> => {
    const problem = nameProblem(name);
    if (problem !== undefined) throw new RpcError(status.INVALID_ARGUMENT, `the register's name ${problem}`);
    if (value !== undefined && value.length > MAX_REGISTER_VALUE_BYTES) {
      const message = `a register holds at most ${MAX_REGISTER_VALUE_BYTES} bytes, and this value has ${value.length}`;
      throw new RpcError(status.INVALID_ARGUMENT, message);
    }
    const need = may(value === undefined ? 'read' : 'write', name);
    // Registers do not pass through the log, so this learner must first know of every right that was taken away.
    if (database.contents.users.enabled) await replica.barrier(call.timeoutMs);
    door.check(call, need);
    const ask = (proposed: Buffer | undefined): Promise<Buffer | undefined> =>
      replica.register(name, proposed, call.timeoutMs, () => door.refusal(call, need) === undefined);
    if (database.incompleteness) throw database.incompleteness;
    const { diskFull } = database.health.alarms;
    if (value === undefined || !(database.machine.logsFull || diskFull)) return ask(value);
    // Writing a register that has its value takes no room, and must stay safe to repeat.
    const chosen = await ask(undefined);
    if (chosen !== undefined) return chosen;
    throw diskFull ? noSpaceError(`the disk of ${replica.name} is full`) : logQuotaError();
  };

  router.unary<WriteRequest__Output, WriteResponse>(`${SERVICE}/Write`, 'register_write', async (request, call) => {
    const value = await run(request.name, request.value, call);
    const won = value?.equals(request.value);
    return won || door.refusal(call, may('read', request.name)) === undefined ? { value, won } : {};
  });
  router.unary<ReadRequest__Output, ReadResponse>(`${SERVICE}/Read`, 'register_read', async ({ name }, call) => ({
    value: await run(name, undefined, call),
  }));
}

function may(action: Action, name: string): Need {
  return (rights) => rights.mayNamed(action, 'REGISTERS', name);
}
