import { Readable, type Writable } from 'node:stream';
import type { RestoreRequest } from '../../generated/public/synod/v1/RestoreRequest.js';
import type { RestoreResponse__Output } from '../../generated/public/synod/v1/RestoreResponse.js';
import { publicMethod } from '../../lib/public/protos.js';
import { nameOfInput } from '../backups/input.js';
import { openRestorable, type Restorable } from '../backups/restorable.js';
import { type Attempt, askStatus, transfer } from '../backups/transfer.js';
import { note, print, printable, printJson } from '../output.js';
import type { RestoreFlags } from './backup-flags.js';

const method = publicMethod<RestoreRequest, RestoreResponse__Output>('synod.v1.ClusterService/Restore');
const REQUEST_BYTES = 1024 * 1024;

export async function restore(file: string, flags: RestoreFlags): Promise<void> {
  // First, because a restore that breaks off leaves the cluster refusing requests.
  const source = await openRestorable(file, flags);
  const name = printable(nameOfInput(file));
  for (const warning of source.warnings) note(warning);
  if (flags.check) {
    if (flags.json) printJson({ file, ...source.summary });
    else print(`${name} is intact (${source.description})`);
    return;
  }
  const { storage, repeated, warning } = await transfer(flags, async (attempt) => {
    const before = await askStatus(attempt);
    if (before.storage) source.checkFits(before.storage);
    return upload(source, flags.keepRevision === true, attempt);
  });
  if (warning) note(printable(`Warning: ${warning}`));
  const [keys, clusterRevision] = [Number(storage?.keys), Number(storage?.revision)];
  if (flags.json) return printJson({ file, ...source.summary, keys, clusterRevision, repeated });
  print(`${repeated ? 'An earlier attempt had restored' : 'Restored'} ${name} (${source.description})`);
  print(`The cluster is at revision ${clusterRevision}, keys: ${keys}`);
}

function upload(source: Restorable, keepRevision: boolean, attempt: Attempt): Promise<RestoreResponse__Output> {
  const { channel, stalled, advance } = attempt;
  async function* requests(): AsyncGenerator<RestoreRequest> {
    yield { keep_revision: keepRevision };
    for await (const piece of source.pieces(advance)) {
      for (let at = 0; at < piece.length; at += REQUEST_BYTES) yield { data: piece.subarray(at, at + REQUEST_BYTES) };
    }
  }
  return new Promise((resolve, reject) => {
    const stream = Readable.from(requests()).on('error', reject);
    const { path, requestSerialize, responseDeserialize } = method;
    const call = channel.makeClientStreamRequest(path, requestSerialize, responseDeserialize, (error, response) => {
      stream.destroy();
      if (response === undefined) reject(error);
      else resolve(response);
    });
    stalled.addEventListener('abort', () => call.cancel());
    stream.pipe<Writable>(call);
  });
}
