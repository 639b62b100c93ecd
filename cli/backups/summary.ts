import { setImmediate as nextTurn } from 'node:timers/promises';
import type { StatePart, StatePart__Output } from '../../generated/public/synod/v1/StatePart.js';
import { publicCodec } from '../../lib/public/protos.js';
import { decodeBackup } from '../../services/learner/database/copies/backup-file.js';
import { formatBytes } from '../output.js';

export const partCodec = publicCodec<StatePart, StatePart__Output>('synod.v1.StatePart');

export interface BackupSummary {
  bytes: number;
  revision: number;
  leases: number;
  logs: number;
}

/** Reads to the end, and fails unless it is an intact backup. `onPiece` hears how many bytes have been read. */
export async function verifyBackup(
  pieces: AsyncIterable<Buffer> | Iterable<Buffer>,
  onPiece: (bytes: number) => void = () => undefined,
): Promise<BackupSummary> {
  const summary = { bytes: 0, revision: 0, leases: 0, logs: 0 };
  async function* counted(): AsyncGenerator<Buffer> {
    for await (const piece of pieces) {
      summary.bytes += piece.length;
      onPiece(summary.bytes);
      yield piece;
      // For signals.
      await nextTurn();
    }
  }
  for await (const part of decodeBackup(counted())) {
    const { revisions, leases, logs } = partCodec.decode(part);
    if (revisions) summary.revision = Number(revisions.current);
    summary.leases += leases.length;
    summary.logs += logs.length;
  }
  return summary;
}

export function describeBackup({ bytes, revision, leases, logs }: BackupSummary): string {
  return `${formatBytes(bytes)}; revision: ${revision}, leases: ${leases}, logs: ${logs}`;
}
