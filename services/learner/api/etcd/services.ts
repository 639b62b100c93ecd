import type { ClientContext } from '../port/context.js';
import { serveAuth } from './auth-service.js';
import { serveKv } from './kv-service.js';
import { serveLeases } from './lease-service.js';
import { serveLocks } from './locks/services.js';
import { serveMaintenance } from './maintenance-service.js';
import { serveMembers } from './members.js';
import { serveNotBuilt } from './not-built.js';
import { serveRangeStream } from './range-stream.js';
import { serveWatch } from './watch-service.js';

/** All of etcd's gRPC API. */
export function serveEtcd(context: ClientContext): void {
  for (const serve of [
    serveKv,
    serveRangeStream,
    serveWatch,
    serveLeases,
    serveLocks,
    serveMembers,
    serveMaintenance,
    serveAuth,
    serveNotBuilt,
  ])
    serve(context);
}
