import { WireReader } from '../../../../lib/public/wire-reader.js';
import { COMMANDS } from '../../database/commands/table.js';
import { shown } from '../../database/inspection/listing.js';
import { AS_USER_FIELD, readCaller } from '../../database/users/as-user.js';

/** The operations whose field 1 is a key, or a log's or a register's name. Nothing else of any request is shown. */
const NAMED = new Set([
  ...['range', 'put', 'delete_range', 'register_read', 'register_write'],
  ...['append', 'read_log', 'trim', 'set_retention', 'describe_log', 'delete_log'],
]);
const TXN = { compare: 1, comparedKey: 3, nested: 4 };

/** What may be shown of a request, or of the first command of a batch. */
export function describeRequest(
  operation: string,
  request: Buffer | undefined,
): { command?: string; subject?: Buffer } {
  if (request === undefined) return {};
  try {
    const reader = new WireReader(request);
    return operation.endsWith('batch') ? describeCommand(reader) : { subject: subjectOf(operation, reader) };
  } catch {
    // It is malformed, and its sender has been told.
    return {};
  }
}

function describeCommand(reader: WireReader): { command?: string; subject?: Buffer } {
  reader.next();
  const { field } = reader;
  const request = reader.message();
  if (field === AS_USER_FIELD) {
    readCaller(request);
    return describeCommand(request.message());
  }
  const command = COMMANDS.find((known) => known.field === field)?.kind ?? '';
  return { command, subject: subjectOf(command, request) };
}

function subjectOf(kind: string, request: WireReader): Buffer | undefined {
  if (kind !== 'txn') return NAMED.has(kind) ? keyIn(request, 1) : undefined;
  if (!request.next()) return undefined;
  const isCompare = request.field === TXN.compare;
  const first = request.message();
  if (isCompare) return keyIn(first, TXN.comparedKey);
  return first.next() && first.field < TXN.nested ? keyIn(first.message(), 1) : undefined;
}

function keyIn(message: WireReader, field: number): Buffer | undefined {
  for (; message.next(); message.skip()) if (message.field === field) return shown(message.latin1());
  return undefined;
}
