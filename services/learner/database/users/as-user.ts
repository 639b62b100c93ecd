import type { WireReader } from '../../../../lib/public/wire-reader.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { FIELD_OF } from '../commands/envelope.js';
import type { Caller } from './users.js';

// `synod.v1.AsUser`: how a caller travels through the log. Its number is one of the learners' own, so a client that
// sends it is refused before the log.

export const AS_USER_FIELD = FIELD_OF.as_user;
const FIELDS = { user: 1, stamp: 2, command: 3 };
const NO_COMMAND = Buffer.alloc(0);

const encodedCallers = new WeakMap<Caller, Buffer>();
const out = new WireWriter();

/** The command, to be judged by this caller's rights when it applies. Nobody's command stays as it is. */
export function asUser(caller: Caller | undefined, command: Buffer): Buffer {
  if (caller === undefined) return command;
  let fields = encodedCallers.get(caller);
  if (fields === undefined) {
    fields = out.reset().bytes(FIELDS.user, Buffer.from(caller.user)).uint(FIELDS.stamp, caller.stamp).finish();
    encodedCallers.set(caller, fields);
  }
  const mark = out.reset().open(AS_USER_FIELD);
  return out.raw(fields).bytes(FIELDS.command, command).close(mark).finish();
}

export function readAsUser(request: WireReader): Caller & { command: Buffer } {
  const found = { user: '', stamp: 0, command: NO_COMMAND as Buffer };
  while (request.next()) {
    if (request.field === FIELDS.user) found.user = request.utf8();
    else if (request.field === FIELDS.stamp) found.stamp = request.int();
    else if (request.field === FIELDS.command) found.command = request.bytes();
    else request.skip();
  }
  return found;
}
