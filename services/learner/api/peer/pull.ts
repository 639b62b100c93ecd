import { setImmediate as nextTurn } from 'node:timers/promises';
import type { ChannelCredentials, ChannelOptions } from '@grpc/grpc-js';
import type { PullResponse } from '../../../../generated/peer/synod/peer/v1/PullResponse.js';
import { FLOW_WINDOW_BYTES } from '../../../../lib/runtime/grpc-server.js';
import { addPart } from '../../database/copies/parts.js';
import type { LearnerState } from '../../database/database.js';
import { Disk, removeDatabase } from '../../database/disk/disk.js';
import { StateMachine } from '../../database/state-machine.js';
import { extendChecksum, SNAPSHOT_VERSION, type SnapshotHead, SnapshotService, totalsOf } from './protocol.js';

/** The sender may first wait five seconds for a checkpoint. */
const SILENCE_MS = 10_000;
const COMMIT_BYTES = 4 * 1024 * 1024;
/** A record of the core may hold the results of a client's whole window. */
const MAX_PIECE_BYTES = 512 * 1024 * 1024;

export interface PullOptions {
  /** Another learner's peer port, as host:port. */
  address: string;
  credentials: ChannelCredentials;
  channelOptions?: ChannelOptions;
  clusterId: string;
  leastSlot: number;
  signal?: AbortSignal;
}

/** A whole, checked snapshot beside the learner's own file. Call one of its functions before pulling another. */
export interface PulledSnapshot {
  slot: number;
  /** Makes it the learner's state, at once and atomically. Read `stored()` again afterwards. Throws if the disk fails. */
  install(): void;
  discard(): void;
}

/** Copies another learner's state, one at a time. If it fails, for whatever reason, nothing has changed. */
export async function pullSnapshot(state: LearnerState, options: PullOptions): Promise<PulledSnapshot> {
  const { address, credentials, clusterId, leastSlot, signal } = options;
  signal?.throwIfAborted();
  removeDatabase(state.incomingPath);
  const disk = new Disk(state.incomingPath);
  const discard = (): void => {
    disk.close();
    removeDatabase(state.incomingPath);
  };
  const client = new SnapshotService(address, credentials, {
    'grpc.use_local_subchannel_pool': 1,
    'grpc.service_config_disable_resolution': 1,
    'grpc.enable_http_proxy': 0,
    'grpc-node.flow_control_window': FLOW_WINDOW_BYTES,
    ...options.channelOptions,
    'grpc.max_receive_message_length': MAX_PIECE_BYTES,
  });
  const call = client.Pull({ clusterId, leastSlot });
  // Cancelling, below, raises an error after the loop that listened for them has ended.
  call.on('error', () => {});
  const abort = (): void => void call.destroy(new Error('the snapshot is no longer wanted'));
  const silence = setTimeout(() => call.destroy(new Error(`${address} sent nothing for ${SILENCE_MS} ms`)), SILENCE_MS);
  signal?.addEventListener('abort', abort);
  try {
    const machine = new StateMachine(disk, state.options.cacheBytes);
    await receive(machine, call, options, () => silence.refresh());
    disk.emptyWal();
    return { slot: machine.storedSlot, install: () => state.install(machine), discard };
  } catch (error) {
    discard();
    throw error;
  } finally {
    clearTimeout(silence);
    signal?.removeEventListener('abort', abort);
    call.cancel();
    client.close();
  }
}

async function receive(
  machine: StateMachine,
  pieces: AsyncIterable<PullResponse>,
  options: PullOptions,
  progress: () => void,
): Promise<void> {
  const { contents } = machine;
  const records = new Map<string, Buffer>();
  const commit = (slot: number): void => {
    if (!machine.checkpoint(slot, records)) throw new Error('there is no room on the disk for a snapshot');
    records.clear();
    contents.leases.takeChanged();
    contents.logs.takeChanged();
  };
  let head: SnapshotHead | undefined;
  let checksum = 0;
  let unsavedBytes = 0;
  for await (const piece of pieces) {
    progress();
    checksum = extendChecksum(checksum, piece);
    if (checksum !== piece.checksum) throw new Error('the snapshot fails its checksum');
    if (head === undefined) {
      head = readHead(piece, options);
    } else if (piece.kind === 'KIND_RECORD') {
      records.set(piece.name, piece.data);
    } else if (piece.kind === 'KIND_PART') {
      addPart(contents, piece.data);
      await nextTurn();
    } else if (piece.kind === 'KIND_END') {
      if (totalsOf(contents) !== head.totals) throw new Error("the snapshot does not add up to the sender's totals");
      machine.resumeAt(head.position);
      commit(head.position.slot);
      return;
    }
    unsavedBytes += piece.data.length;
    if (unsavedBytes < COMMIT_BYTES) continue;
    commit(0);
    unsavedBytes = 0;
  }
  throw new Error('the snapshot is cut short');
}

function readHead({ kind, data }: PullResponse, { clusterId, leastSlot }: PullOptions): SnapshotHead {
  if (kind !== 'KIND_HEAD') throw new Error('the snapshot has no head');
  const head = JSON.parse(data.toString()) as SnapshotHead;
  if (head.version !== SNAPSHOT_VERSION) {
    throw new Error(
      `the snapshot has format version ${head.version} and this release reads version ${SNAPSHOT_VERSION}: run a newer Synod`,
    );
  }
  if (head.clusterId !== clusterId) throw new Error('the snapshot is from another cluster');
  if (head.position.slot < leastSlot) throw new Error(`the snapshot is only at slot ${head.position.slot}`);
  return head;
}
