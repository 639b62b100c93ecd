import { createWriteStream, existsSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { pipeline } from 'node:stream/promises';
import type { BackupResponse__Output } from '../../generated/public/synod/v1/BackupResponse.js';
import { publicMethod } from '../../lib/public/protos.js';
import { syncFolder } from '../../lib/runtime/files.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { CommandError, EXIT } from '../exit.js';
import { formatBytes, print, printable, printJson } from '../output.js';
import type { BackupFlags } from './backup-flags.js';
import { type Attempt, describeBackup, transfer, verifyBackup } from './backup-transfer.js';

const method = publicMethod<object, BackupResponse__Output>('synod.v1.ClusterService/Backup');

/** The file gets its name only once it is synced and has been read back whole. */
export async function backUp(file: string, flags: BackupFlags): Promise<void> {
  if (existsSync(file) && !flags.force) {
    throw new CommandError(`${file} exists: choose another name, or replace it with --force`, EXIT.usage);
  }
  const partial = `${file}.${process.pid}.partial`;
  try {
    // It holds everything that clients have stored, so only its owner may read it.
    writeFileSync(partial, '', { mode: 0o600, flag: 'wx' });
  } catch (error) {
    throw new CommandError(`cannot write ${file}: ${messageOf(error)}`);
  }
  process.once('exit', () => rmSync(partial, { force: true }));
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(EXIT.failed));

  await transfer(flags, (attempt) => download(partial, flags.stale === true, attempt));
  const summary = await verifyBackup(partial);
  renameSync(partial, file);
  syncFolder(dirname(file));
  if (flags.json) printJson({ file, ...summary });
  else print(`Saved and verified ${printable(file)} (${describeBackup(summary)})`);
}

async function download(path: string, stale: boolean, { channel, stalled, advance }: Attempt): Promise<void> {
  const call = channel.makeServerStreamRequest(method.path, method.requestSerialize, method.responseDeserialize, {
    stale,
  });
  stalled.addEventListener('abort', () => call.cancel());
  async function* pieces(): AsyncGenerator<Buffer> {
    let bytes = 0;
    for await (const { data, estimated_bytes } of call as AsyncIterable<BackupResponse__Output>) {
      bytes += data.length;
      advance(`Saved ${formatBytes(bytes)} of about ${formatBytes(Math.max(bytes, Number(estimated_bytes)))}`);
      yield data;
    }
  }
  await pipeline(pieces(), createWriteStream(path, { flush: true }));
}
