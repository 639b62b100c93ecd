import { createReadStream } from 'node:fs';
import { type Client as Channel, type ServiceError, status } from '@grpc/grpc-js';
import { Learners } from '../../client/transport/learners.js';
import { reasonOf } from '../../client/transport/status.js';
import type { StatePart, StatePart__Output } from '../../generated/public/synod/v1/StatePart.js';
import { publicCodec } from '../../lib/public/protos.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { decodeBackup } from '../../services/learner/database/copies/backup-file.js';
import { type ClientFlags, clientOptionsOf } from '../connect.js';
import { CommandError } from '../exit.js';
import { formatBytes, Progress } from '../output.js';

// What `synod backup` and `synod restore` share.

const PIECE_BYTES = 256 * 1024;
const partCodec = publicCodec<StatePart, StatePart__Output>('synod.v1.StatePart');

export interface BackupSummary {
  bytes: number;
  revision: number;
  leases: number;
  logs: number;
}

export function readPieces(file: string): AsyncIterable<Buffer> {
  return createReadStream(file, { highWaterMark: PIECE_BYTES });
}

/** Reads the whole file, and fails unless it is an intact backup. */
export async function verifyBackup(file: string): Promise<BackupSummary> {
  const summary = { bytes: 0, revision: 0, leases: 0, logs: 0 };
  const progress = new Progress();
  async function* counted(): AsyncGenerator<Buffer> {
    for await (const piece of readPieces(file)) {
      summary.bytes += piece.length;
      progress.update(`Verified ${formatBytes(summary.bytes)}`);
      yield piece;
    }
  }
  try {
    for await (const part of decodeBackup(counted())) {
      const { revisions, leases, logs } = partCodec.decode(part);
      if (revisions) summary.revision = Number(revisions.current);
      summary.leases += leases.length;
      summary.logs += logs.length;
    }
    return summary;
  } catch (error) {
    throw new CommandError(`cannot use ${file}: ${messageOf(error)}`);
  } finally {
    progress.done();
  }
}

export function describeBackup({ bytes, revision, leases, logs }: BackupSummary): string {
  return `${formatBytes(bytes)}; revision: ${revision}, leases: ${leases}, logs: ${logs}`;
}

export interface Attempt {
  channel: Channel;
  /** Aborted when `--timeout` passes with no progress. */
  stalled: AbortSignal;
  /** Reports progress. */
  advance(text: string): void;
}

/** Runs a transfer at each endpoint in turn, until one learner is available and sees it through. */
export async function transfer<T>(flags: ClientFlags, run: (attempt: Attempt) => Promise<T>): Promise<T> {
  const learners = new Learners(clientOptionsOf(flags));
  const progress = new Progress();
  const problems: string[] = [];
  try {
    while (problems.length < learners.count) {
      const link = learners.current();
      const stall = new AbortController();
      const timer = setTimeout(() => stall.abort(), flags.timeout);
      const advance = (text: string): void => {
        timer.refresh();
        progress.update(text);
      };
      try {
        return await run({ channel: link.channel, stalled: stall.signal, advance });
      } catch (error) {
        const { code, details } = error as Partial<ServiceError>;
        if (details === undefined && !stall.signal.aborted) throw error;
        const reason = stall.signal.aborted ? 'no progress within --timeout' : reasonOf(details ?? '');
        if (code === status.FAILED_PRECONDITION || code === status.INVALID_ARGUMENT) throw new CommandError(reason);
        problems.push(`${link.endpoint}: ${reason}`);
        learners.failed(link, reason);
      } finally {
        clearTimeout(timer);
      }
    }
    throw new CommandError(`${problems.join('; ')}\nCheck --endpoints and \`synod status\`, and run it again.`);
  } finally {
    progress.done();
    learners.close();
  }
}
