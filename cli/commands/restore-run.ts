import { Readable, type Writable } from 'node:stream';
import type { RestoreRequest } from '../../generated/public/synod/v1/RestoreRequest.js';
import type { RestoreResponse__Output } from '../../generated/public/synod/v1/RestoreResponse.js';
import { publicMethod } from '../../lib/public/protos.js';
import type { ClientFlags } from '../connect.js';
import { formatBytes, print, printable, printJson } from '../output.js';
import { type Attempt, describeBackup, readPieces, transfer, verifyBackup } from './backup-transfer.js';

const method = publicMethod<RestoreRequest, RestoreResponse__Output>('synod.v1.ClusterService/Restore');

export async function restore(file: string, flags: ClientFlags & { check?: boolean }): Promise<void> {
  // First, because a restore that breaks off leaves the cluster refusing requests.
  const summary = await verifyBackup(file);
  if (flags.check) {
    if (flags.json) printJson({ file, ...summary });
    else print(`${printable(file)} is intact (${describeBackup(summary)})`);
    return;
  }
  const { storage } = await transfer(flags, (attempt) => upload(file, summary.bytes, attempt));
  const keys = Number(storage?.keys);
  if (flags.json) printJson({ file, ...summary, keys });
  else print(`Restored ${printable(file)} (${describeBackup(summary)}, keys: ${keys})`);
}

function upload(file: string, total: number, { channel, stalled, advance }: Attempt): Promise<RestoreResponse__Output> {
  async function* requests(): AsyncGenerator<RestoreRequest> {
    let bytes = 0;
    for await (const data of readPieces(file)) {
      yield { data };
      bytes += data.length;
      advance(`Restored ${formatBytes(bytes)} of ${formatBytes(total)}`);
    }
  }
  return new Promise((resolve, reject) => {
    const source = Readable.from(requests()).on('error', reject);
    const { path, requestSerialize, responseDeserialize } = method;
    const call = channel.makeClientStreamRequest(path, requestSerialize, responseDeserialize, (error, response) => {
      source.destroy();
      if (response === undefined) reject(error);
      else resolve(response);
    });
    stalled.addEventListener('abort', () => call.cancel());
    source.pipe<Writable>(call);
  });
}
