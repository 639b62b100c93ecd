import { setMaxListeners } from 'node:events';
import type { AddressInfo } from 'node:net';
import type { Registry } from 'prom-client';
import { MAX_MESSAGE_BYTES } from '../../../lib/public/limits.js';
import { publicDefinition } from '../../../lib/public/protos.js';
import type { Address } from '../../../lib/runtime/address.js';
import { GrpcServer, listenTcp } from '../../../lib/runtime/grpc-server.js';
import type { Logger } from '../../../lib/runtime/log.js';
import { onBeatMs } from '../../../lib/runtime/timers.js';
import type { Certificates } from '../../../lib/runtime/tls.js';
import type { Replica } from '../core/replica.js';
import type { Database } from '../database/database.js';
import { Gateway } from './etcd/gateway/gateway.js';
import { serveEtcd } from './etcd/services.js';
import { Admission, type PortSettings } from './port/admission.js';
import { CommandRunner } from './port/command-runner.js';
import type { ApiSettings, ClientContext } from './port/context.js';
import { directUnary } from './port/direct-unary.js';
import { splitProtocols, TLS_PROTOCOLS } from './port/protocols.js';
import { RequestMetrics, registerDatabaseMetrics } from './port/request-metrics.js';
import { Router } from './port/router.js';
import { serveBackups } from './synod/backup-service.js';
import { serveCluster } from './synod/cluster-service.js';
import { serveCommands } from './synod/command-stream.js';
import { serveLogs } from './synod/log-service.js';
import { serveRecovery } from './synod/recovery-service.js';
import { serveRegisters } from './synod/register-service.js';

const SERVICES = [serveCommands, serveLogs, serveRegisters, serveCluster, serveBackups, serveRecovery, serveEtcd];
/** How often the health service is brought up to date. */
const HEALTH_MS = { serving: 1000, notServing: 200 };
/** Pings find clients that vanished, so that their streams do not count against the limits for ever. */
const KEEPALIVE_MS = 60_000;

export interface ClientPortOptions {
  address: Address;
  replica: Replica;
  database: Database;
  registry: Registry;
  log: Logger;
  settings: PortSettings & ApiSettings;
  certificates?: Certificates | undefined;
}

export interface ClientPort {
  /** The one that was bound, if the address had port 0. */
  port: number;
  /** Ends streams with UNAVAILABLE and gives calls a moment to finish. Close it before the replica and the state. */
  close(): Promise<void>;
}

/** Serves `synod.v1` and etcd's API. */
export async function startClientPort(options: ClientPortOptions): Promise<ClientPort> {
  const { address, replica, database, registry, log, settings } = options;
  const grpc = new GrpcServer(publicDefinition, {
    'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
    'grpc.keepalive_time_ms': KEEPALIVE_MS,
  });
  const closing = new AbortController();
  setMaxListeners(0, closing.signal);
  const admission = new Admission(settings);
  const metrics = new RequestMetrics(registry);
  const router = new Router(grpc.server, { admission, metrics, replica, database, log });
  const commands = new CommandRunner(replica, database, admission);
  const context: ClientContext = { ...options, router, commands, admission, metrics, closing: closing.signal };
  registerDatabaseMetrics(registry, database);
  for (const serve of SERVICES) serve(context);
  grpc.intercept = directUnary(router.unaryHandlers);

  const gateway = new Gateway(context);
  const split = splitProtocols(grpc.accept, gateway.accept, closing.signal);
  const accept = options.certificates?.terminate(TLS_PROTOCOLS, split) ?? split;
  const listener = await listenTcp(address, '--listen', accept).catch(async (error: unknown) => {
    closing.abort();
    await grpc.close();
    throw error;
  });
  let serving = false;
  let healthTimer: NodeJS.Timeout | undefined;
  const reportHealth = (): void => {
    const ready = replica.caughtUp && database.health.doubt === '';
    if (serving !== ready) grpc.setServing(ready);
    serving = ready;
    healthTimer = setTimeout(reportHealth, onBeatMs(serving ? HEALTH_MS.serving : HEALTH_MS.notServing)).unref();
  };
  reportHealth();

  return {
    port: (listener.address() as AddressInfo).port,
    async close() {
      clearTimeout(healthTimer);
      closing.abort();
      listener.close();
      router.endStreams();
      await Promise.all([grpc.close(), gateway.close()]);
    },
  };
}
