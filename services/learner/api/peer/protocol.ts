import { crc32 } from 'node:zlib';
import { loadPackageDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import type { ProtoGrpcType } from '../../../../generated/peer/snapshot.js';
import type { PullResponse } from '../../../../generated/peer/synod/peer/v1/PullResponse.js';
import { PROTO_FOLDER } from '../../../../lib/runtime/protos.js';
import type { Contents } from '../../database/contents.js';
import type { Position } from '../../database/state-machine.js';

export const SNAPSHOT_VERSION = 1;

const definition = loadSync('synod/peer/v1/snapshot.proto', {
  longs: Number,
  enums: String,
  defaults: true,
  includeDirs: [PROTO_FOLDER],
});

export const { SnapshotService } = (loadPackageDefinition(definition) as unknown as ProtoGrpcType).synod.peer.v1;

export type Piece = Omit<PullResponse, 'checksum'>;

export interface SnapshotHead {
  version: number;
  clusterId: string;
  position: Position;
  totals: string;
}

/** The sender states these, and the receiver must arrive at the same. */
export function totalsOf({ keys, keyBytes, leases, logs, logBytes }: Contents): string {
  return [keys.revision, keys.index.live, keyBytes, leases.size, logs.size, logBytes].join(' ');
}

export function extendChecksum(checksum: number, { kind, name, data }: Piece): number {
  const named = crc32(`${kind} ${name}`, checksum);
  return data.length > 0 ? crc32(data, named) : named;
}
