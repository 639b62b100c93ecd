import { dirname } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { decodeBackup } from '../../services/learner/database/copies/backup-file.js';
import { NewFile } from '../backups/destination.js';
import { Input, nameOfInput, STANDARD_STREAM } from '../backups/input.js';
import { Scratch } from '../backups/scratch.js';
import { partCodec } from '../backups/summary.js';
import { SnapshotWriter } from '../etcd-snapshot/snapshot-writer.js';
import { CommandError, EXIT } from '../exit.js';
import { formatBytes, note, Progress, print, printable, printJson } from '../output.js';
import type { ExportFlags } from './backup-flags.js';

export async function exportBackup(backup: string, snapshot: string, flags: ExportFlags): Promise<void> {
  if (snapshot === STANDARD_STREAM) {
    throw new CommandError('a snapshot is not written in order, so it needs a file and not -', EXIT.usage);
  }
  const file = new NewFile(snapshot, flags.force === true);
  const folder = flags.scratch ?? dirname(snapshot);
  const writer = new SnapshotWriter(file, Scratch.create(folder));
  const progress = new Progress();
  const omitted = { logs: 0, registers: 0 };
  let namedGrants = 0;
  try {
    const input = await Input.open(backup, folder, progress);
    let bytes = 0;
    for await (const encoded of decodeBackup(input.pieces())) {
      const part = partCodec.decode(encoded);
      writer.add(part);
      omitted.logs += part.logs.length;
      omitted.registers += part.registers.length;
      namedGrants +=
        part.users?.roles.flatMap((role) => role.permissions).filter(({ space }) => space !== 'KEYS').length ?? 0;
      bytes += encoded.length;
      progress.update(`Exported ${formatBytes(bytes)}`);
      // For signals.
      await nextTurn();
    }
  } catch (error) {
    if (error instanceof CommandError) throw error;
    throw new CommandError(`cannot use ${nameOfInput(backup)}: ${messageOf(error)}`);
  } finally {
    progress.done();
  }
  const { revision, compactRevision, leases } = writer.finish();
  file.keep();
  if (namedGrants > 0) note(`etcd has no logs or registers, so the grants on them are left out: ${namedGrants}.`);
  if (flags.json) return printJson({ file: snapshot, bytes: file.size, revision, compactRevision, leases, omitted });
  print(
    `Exported ${printable(snapshot)} (${formatBytes(file.size)}; revision: ${revision}, compacted at ${compactRevision}, leases: ${leases})`,
  );
  if (omitted.logs + omitted.registers > 0) {
    note(
      `etcd has no logs or registers, so these are left out. Logs: ${omitted.logs}, registers: ${omitted.registers}.`,
    );
  }
}
