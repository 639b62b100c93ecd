import { setImmediate as nextTurn } from 'node:timers/promises';
import type { ChannelCredentials, ChannelOptions } from '@grpc/grpc-js';
import { FLOW_WINDOW_BYTES } from '../../../../lib/runtime/grpc-server.js';
import type { IncomingSnapshot, Wanted } from '../../database/copies/snapshot.js';
import type { Database } from '../../database/database.js';
import { SnapshotService } from './protocol.js';

/** The sender may first wait five seconds for a checkpoint. */
const SILENCE_MS = 10_000;
/** A record of the core may hold the results of a client's whole window. */
const MAX_PIECE_BYTES = 512 * 1024 * 1024;

export interface PullOptions extends Wanted {
  /** Another learner's peer port, as host:port. */
  address: string;
  credentials: ChannelCredentials;
  channelOptions?: ChannelOptions;
  signal?: AbortSignal;
}

/** Gives a whole copy of another learner's state, one at a time. If it fails, for whatever reason, nothing has changed. */
export async function pullSnapshot(database: Database, options: PullOptions): Promise<IncomingSnapshot> {
  const { address, credentials, clusterId, leastSlot, signal } = options;
  signal?.throwIfAborted();
  const snapshot = database.receiveSnapshot(options);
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
    for await (const piece of call) {
      silence.refresh();
      if (snapshot.add(piece)) return snapshot;
      if (piece.kind === 'KIND_PART') await nextTurn();
    }
    throw new Error('the snapshot is cut short');
  } catch (error) {
    call.cancel();
    await database.jobs.run(snapshot.discard());
    throw error;
  } finally {
    clearTimeout(silence);
    signal?.removeEventListener('abort', abort);
    call.cancel();
    client.close();
  }
}
