import { malformed, type WireReader } from '../../../../lib/public/wire-reader.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { FIELD_OF } from '../commands/envelope.js';
import type { Caller } from './users.js';

// `synod.v1.AsUser`: how a caller travels through the log. Its number is one of the learners' own, so a client that
// sends it is refused before the log. Every write passes here, so a run of commands from one caller shares the work.

export const AS_USER_FIELD = FIELD_OF.as_user;
const FIELDS = { user: 1, stamp: 2, command: 3 };

/** Each with its encoded fields. */
let lastWritten: { caller: Caller; fields: Buffer } | undefined;
let lastRead: { caller: Caller; fields: Buffer } | undefined;
const out = new WireWriter();

/** The command, to be judged by this caller's rights when it applies. Nobody's command stays as it is. */
export function asUser(caller: Caller | undefined, command: Buffer): Buffer {
  if (caller === undefined) return command;
  if (lastWritten?.caller !== caller) {
    out.reset().bytes(FIELDS.user, Buffer.from(caller.user)).uint(FIELDS.stamp, caller.stamp);
    lastWritten = { caller, fields: out.finish() };
  }
  const { fields } = lastWritten;
  // With the sizes worked out first, the command is copied only once.
  const size = fields.length + out.reset().announce(FIELDS.command, command.length).length + command.length;
  out.reset().announce(AS_USER_FIELD, size).rawPart(fields, 0, fields.length).announce(FIELDS.command, command.length);
  return out.finish(command);
}

/** Reads up to the command, which comes last: take `request.message()` next. */
export function readCaller(request: WireReader): Caller {
  const start = request.position;
  if (lastRead !== undefined && beginsWith(request, lastRead.fields)) {
    request.position += lastRead.fields.length;
    if (request.next() && request.field === FIELDS.command) return lastRead.caller;
    request.position = start;
  }
  const caller = { user: '', stamp: 0 };
  for (let end = start; request.next(); end = request.position) {
    if (request.field === FIELDS.user) caller.user = request.utf8();
    else if (request.field === FIELDS.stamp) caller.stamp = request.int();
    else if (request.field !== FIELDS.command) request.skip();
    else {
      lastRead = { caller, fields: Buffer.from(request.buffer.subarray(start, end)) };
      return caller;
    }
  }
  throw malformed('the command is empty');
}

function beginsWith({ buffer, position, end }: WireReader, fields: Buffer): boolean {
  if (end - position < fields.length) return false;
  for (let at = 0; at < fields.length; at++) if (buffer[position + at] !== fields[at]) return false;
  return true;
}
