import { status } from '@grpc/grpc-js';
import {
  DEFAULT_TIMEOUT_MS,
  MAX_BATCH_COMMANDS,
  MAX_CLIENT_ID_BYTES,
  MAX_TIMEOUT_MS,
  nameProblem,
} from '../../../../lib/public/limits.js';
import { WireReader } from '../../../../lib/public/wire-reader.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import { type ClientBatch, OWN_CLIENT_PREFIX } from '../../core/replica.js';

const COMMANDS_FIELD = 5;

/** A `SubmitRequest` whose commands are still encoded. */
export interface Batch extends ClientBatch {
  stale: boolean;
  timeoutMs: number;
}

export function emptyBatch(): Batch {
  return { client: '', since: 0, sequence: 0, acknowledged: 0, commands: [], stale: false, timeoutMs: 0 };
}

/**
 * Fills in `batch` as far as the message can be read, and fails unless it is valid. It only counts the commands, so that
 * a batch is cheap to refuse.
 */
export function readBatch(message: Buffer, batch: Batch): number {
  let commands = 0;
  for (const reader = new WireReader(message); reader.next(); ) {
    const { field } = reader;
    if (field === COMMANDS_FIELD) commands++;
    if (field === 1) batch.client = reader.utf8();
    else if (field === 2) batch.since = reader.int();
    else if (field === 3) batch.sequence = reader.int();
    else if (field === 4) batch.acknowledged = reader.int();
    else if (field === 6) batch.stale = reader.bool();
    else if (field === 7) batch.timeoutMs = reader.int();
    else reader.skip();
  }
  batch.timeoutMs = batch.timeoutMs > 0 ? Math.min(batch.timeoutMs, MAX_TIMEOUT_MS) : DEFAULT_TIMEOUT_MS;
  check(commands >= 1 && commands <= MAX_BATCH_COMMANDS, `a batch holds 1 to ${MAX_BATCH_COMMANDS} commands`);
  if (batch.sequence === 0) return commands;
  const { client, since, sequence, acknowledged } = batch;
  check(
    nameProblem(client) === undefined && Buffer.byteLength(client) <= MAX_CLIENT_ID_BYTES,
    `a numbered batch needs a client id of 1 to ${MAX_CLIENT_ID_BYTES} bytes of text`,
  );
  // Under such an id, a client would be given the results of other users' calls.
  check(!client.startsWith(OWN_CLIENT_PREFIX), `client ids that begin with ${OWN_CLIENT_PREFIX} are the learners' own`);
  const inRange = [since, sequence, acknowledged].every((value) => Number.isSafeInteger(value) && value >= 0);
  check(inRange, 'since, sequence and acknowledged must be below 2^53');
  check(acknowledged < sequence, 'a batch cannot acknowledge itself or a later one');
  return commands;
}

export function readCommands(message: Buffer): Buffer[] {
  const commands: Buffer[] = [];
  for (const reader = new WireReader(message); reader.next(); ) {
    if (reader.field === COMMANDS_FIELD) commands.push(reader.bytes());
    else reader.skip();
  }
  return commands;
}

function check(holds: boolean, message: string): void {
  if (!holds) throw new RpcError(status.INVALID_ARGUMENT, message);
}
