import type { StorageStatus__Output } from '../../generated/public/synod/v1/StorageStatus.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { encodeBackup, isBackup } from '../../services/learner/database/copies/backup-file.js';
import { isBolt } from '../etcd-snapshot/bolt-reader.js';
import { EtcdSnapshot } from '../etcd-snapshot/etcd-snapshot.js';
import { CommandError } from '../exit.js';
import { formatBytes, Progress } from '../output.js';
import { Input, nameOfInput } from './input.js';
import { describeBackup, verifyBackup } from './summary.js';

export interface InputFlags {
  scratch?: string;
  skipHashCheck?: boolean;
}

/** A backup or an etcd snapshot that has been verified. */
export interface Restorable {
  /** For `--json`. */
  summary: object;
  /** For people. */
  description: string;
  warnings: string[];
  /** Fails if a cluster with this storage should not be sent it. */
  checkFits(storage: StorageStatus__Output): void;
  /** As a backup file, from the start. */
  pieces(progress: (text: string) => void): AsyncIterable<Buffer> | Iterable<Buffer>;
}

/** Reads all of the file, of whichever kind it is, and fails unless it can be restored. */
export async function openRestorable(name: string, flags: InputFlags): Promise<Restorable> {
  const progress = new Progress();
  try {
    const input = await Input.open(name, flags.scratch, progress);
    const head = await input.head();
    if (isBackup(head)) return await openBackup(input, progress);
    if (isBolt(head)) return await openEtcdSnapshot(input, flags, progress);
    throw new Error('it is not a Synod backup, and not an etcd snapshot');
  } catch (error) {
    if (error instanceof CommandError) throw error;
    throw new CommandError(`cannot use ${nameOfInput(name)}: ${messageOf(error)}`);
  } finally {
    progress.done();
  }
}

async function openBackup(input: Input, progress: Progress): Promise<Restorable> {
  const summary = await verifyBackup(input.pieces(), (bytes) => progress.update(`Verified ${formatBytes(bytes)}`));
  return {
    summary: { kind: 'backup', ...summary },
    description: describeBackup(summary),
    warnings: [],
    // Not the quotas: the backup of a full cluster is a little over them, and has to come back all the same.
    checkFits: (storage) => checkRoom(input, summary.bytes, storage),
    async *pieces(show) {
      let bytes = 0;
      for await (const piece of input.pieces()) {
        yield piece;
        bytes += piece.length;
        show(`Restored ${formatBytes(bytes)} of ${formatBytes(summary.bytes)}`);
      }
    },
  };
}

async function openEtcdSnapshot(input: Input, { skipHashCheck }: InputFlags, progress: Progress): Promise<Restorable> {
  const file = await input.unpacked();
  const snapshot = new EtcdSnapshot(file, { skipHashCheck, progress: (text) => progress.update(text) });
  const { etcdVersion, revision, compactRevision, keys, versions, leases, keyBytes, warnings } = snapshot.summary;
  const { users, roles, authEnabled } = snapshot.summary;
  const access =
    users + roles > 0 ? `, users: ${users}, roles: ${roles}, authentication ${authEnabled ? 'on' : 'off'}` : '';
  const history = `${compactRevision > 0 ? `compacted at ${compactRevision}` : 'never compacted'}, versions: ${versions}`;
  return {
    summary: { kind: 'etcd', bytes: file.size, ...snapshot.summary, logs: 0 },
    description:
      `${`etcd ${etcdVersion}`.trim()} snapshot, ${formatBytes(file.size)}; revision: ${revision}, ${history}, ` +
      `keys: ${keys}, leases: ${leases}${access}, against --key-quota: ${formatBytes(keyBytes)}`,
    warnings,
    checkFits(storage) {
      const quota = Number(storage.key_quota_bytes);
      if (keyBytes >= quota) {
        throw new CommandError(
          `the snapshot needs ${formatBytes(keyBytes)} of the keys' quota, which is ${formatBytes(quota)}. Nothing was changed.\n` +
            'Start the learners with a larger --key-quota, or compact etcd and save a new snapshot.',
        );
      }
      checkRoom(input, keyBytes, storage);
    },
    *pieces(show) {
      function* parts(): Generator<Buffer> {
        yield* snapshot.parts(show);
        // The checksums of the backup are made on the way, so they cannot tell.
        input.checkUnchanged();
      }
      yield* encodeBackup(parts(), snapshot.format);
    },
  };
}

/** What an earlier attempt left on the learner's disk is replaced, and so needs no room again. */
function checkRoom({ scratch }: Input, bytes: number, { disk_bytes }: StorageStatus__Output): void {
  scratch?.checkRoomForLearner(bytes - Number(disk_bytes));
}
