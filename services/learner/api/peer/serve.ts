import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Server, type ServerWritableStream, status } from '@grpc/grpc-js';
import type { PullRequest } from '../../../../generated/peer/synod/peer/v1/PullRequest.js';
import type { PullResponse } from '../../../../generated/peer/synod/peer/v1/PullResponse.js';
import { messageOf, RpcError } from '../../../../lib/runtime/rpc-error.js';
import { COPY_STALL_MS } from '../../database/copies/parts.js';
import type { Snapshot, Wanted } from '../../database/copies/snapshot.js';
import type { Database } from '../../database/database.js';
import { ServerStream } from '../port/server-stream.js';
import { SnapshotService } from './protocol.js';

const MAX_SNAPSHOTS = 4;
const CHECKPOINT_WAIT_MS = 5000;

/** Lets other learners pull this one's state. `clusterId` is empty until the cluster is known. */
export function serveSnapshots(server: Server, database: Database, clusterId: () => string): void {
  const { log } = database.host;
  let running = 0;
  const pull = async (call: ServerWritableStream<PullRequest, PullResponse>): Promise<void> => {
    const stream = new ServerStream<PullResponse>(call);
    let snapshot: Snapshot | undefined;
    try {
      if (++running > MAX_SNAPSHOTS) throw new RpcError(status.RESOURCE_EXHAUSTED, 'too many snapshots are being sent');
      if (clusterId() === '') throw new RpcError(status.UNAVAILABLE, 'this learner has not joined a cluster yet');
      if (call.request.clusterId !== clusterId()) {
        throw new RpcError(status.FAILED_PRECONDITION, `this learner belongs to another cluster, ${clusterId()}`);
      }
      snapshot = await takeAtCheckpoint(database, call.request);
      for (const piece of snapshot.pieces) {
        await stream.sendWithin(piece, COPY_STALL_MS);
        if (piece.kind === 'KIND_PART') await nextTurn();
      }
      stream.end();
      log.info({ slot: snapshot.slot, to: call.getPeer() }, 'sent a snapshot');
    } catch (cause) {
      const error = database.explain(cause);
      log.warn({ reason: messageOf(error), to: call.getPeer() }, 'a snapshot was not sent');
      stream.end(error instanceof RpcError ? error : new RpcError(status.INTERNAL, messageOf(error)));
    } finally {
      running--;
      snapshot?.release();
    }
  };
  server.addService(SnapshotService.service, { Pull: pull });
}

function takeAtCheckpoint(database: Database, wanted: Wanted): Promise<Snapshot> {
  return new Promise((resolve, reject) => {
    const finish = (outcome: Snapshot | Error): void => {
      clearTimeout(timer);
      database.off('checkpoint', attempt);
      if (outcome instanceof Error) reject(outcome);
      else resolve(outcome);
    };
    const attempt = (): void => {
      try {
        const snapshot = database.snapshot(wanted);
        if (snapshot !== undefined) finish(snapshot);
      } catch (error) {
        finish(error as Error);
      }
    };
    const giveUp = (): void => finish(new RpcError(status.UNAVAILABLE, 'this learner cannot store a checkpoint'));
    const timer = setTimeout(giveUp, CHECKPOINT_WAIT_MS);
    database.on('checkpoint', attempt);
    attempt();
  });
}
