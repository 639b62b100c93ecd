import { loadPackageDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import type { ProtoGrpcType } from '../../../../generated/peer/snapshot.js';
import { PROTO_FOLDER } from '../../../../lib/runtime/protos.js';

const definition = loadSync('synod/peer/v1/snapshot.proto', {
  longs: Number,
  enums: String,
  defaults: true,
  includeDirs: [PROTO_FOLDER],
});

export const { SnapshotService } = (loadPackageDefinition(definition) as unknown as ProtoGrpcType).synod.peer.v1;
