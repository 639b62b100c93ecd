import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Server, type ServerWritableStream, status } from '@grpc/grpc-js';
import type { PullRequest } from '../../../../generated/peer/synod/peer/v1/PullRequest.js';
import type { PullResponse } from '../../../../generated/peer/synod/peer/v1/PullResponse.js';
import { messageOf, RpcError } from '../../../../lib/runtime/rpc-error.js';
import { COPY_STALL_MS, type Copy, copyContents } from '../../database/copies/parts.js';
import type { LearnerState } from '../../database/database.js';
import { ServerStream } from '../port/server-stream.js';
import {
  extendChecksum,
  type Piece,
  SNAPSHOT_VERSION,
  type SnapshotHead,
  SnapshotService,
  totalsOf,
} from './protocol.js';

const MAX_SNAPSHOTS = 4;
const CHECKPOINT_WAIT_MS = 5000;

interface Snapshot extends Copy {
  head: SnapshotHead;
  records: Map<string, Buffer>;
}

/** Lets other learners pull this one's state. `clusterId` is empty until the cluster is known. */
export function serveSnapshots(server: Server, state: LearnerState, clusterId: () => string): void {
  const { log } = state.options;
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
      snapshot = await takeAtCheckpoint(state, clusterId(), call.request.leastSlot);
      let checksum = 0;
      for (const piece of piecesOf(snapshot)) {
        checksum = extendChecksum(checksum, piece);
        await stream.sendWithin({ ...piece, checksum }, COPY_STALL_MS);
        if (piece.kind === 'KIND_PART') await nextTurn();
      }
      stream.end();
      log.info({ slot: snapshot.head.position.slot, to: call.getPeer() }, 'sent a snapshot');
    } catch (cause) {
      const error = state.explain(cause);
      log.warn({ reason: messageOf(error), to: call.getPeer() }, 'a snapshot was not sent');
      stream.end(error instanceof RpcError ? error : new RpcError(status.INTERNAL, messageOf(error)));
    } finally {
      running--;
      snapshot?.release();
    }
  };
  server.addService(SnapshotService.service, { Pull: pull });
}

/** The core's records match the rest of the state only from a checkpoint until the next slot is applied. */
function takeAtCheckpoint(state: LearnerState, clusterId: string, leastSlot: number): Promise<Snapshot> {
  return new Promise((resolve, reject) => {
    const finish = (outcome: () => Snapshot): void => {
      clearTimeout(timer);
      state.off('checkpoint', takeNow);
      try {
        resolve(outcome());
      } catch (error) {
        reject(error);
      }
    };
    const takeNow = (): void => finish(() => take(state, clusterId, leastSlot));
    const timer = setTimeout(finish, CHECKPOINT_WAIT_MS, () => {
      throw new RpcError(status.UNAVAILABLE, 'this learner cannot store a checkpoint');
    });
    if (state.machine.position.slot === state.machine.storedSlot) takeNow();
    else state.on('checkpoint', takeNow);
  });
}

function take(state: LearnerState, clusterId: string, leastSlot: number): Snapshot {
  const { slot, records } = state.stored();
  if (slot < leastSlot) throw new RpcError(status.UNAVAILABLE, `this learner is only at slot ${slot}`);
  if (state.restoring) throw new RpcError(status.UNAVAILABLE, 'a restore has begun and not finished');
  const position = structuredClone(state.machine.position);
  const head = { version: SNAPSHOT_VERSION, clusterId, position, totals: totalsOf(state.contents) };
  return { head, records, ...copyContents(state.contents) };
}

function* piecesOf({ head, records, parts }: Snapshot): Generator<Piece> {
  yield { kind: 'KIND_HEAD', name: '', data: Buffer.from(JSON.stringify(head)) };
  for (const [name, data] of records) yield { kind: 'KIND_RECORD', name, data };
  for (const data of parts) yield { kind: 'KIND_PART', name: '', data };
  yield { kind: 'KIND_END', name: '', data: Buffer.alloc(0) };
}
