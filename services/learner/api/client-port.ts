import { setMaxListeners } from 'node:events';
import type { AddressInfo, Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Registry } from 'prom-client';
import { DESCRIPTORS } from '../../../generated/public/descriptors.js';
import { etcdError } from '../../../lib/public/errors.js';
import { MAX_MESSAGE_BYTES } from '../../../lib/public/limits.js';
import type { Address } from '../../../lib/runtime/address.js';
import { GrpcServer, listenTcp } from '../../../lib/runtime/grpc-server.js';
import type { Logger } from '../../../lib/runtime/log.js';
import type { Obstacle } from '../../../lib/runtime/readiness.js';
import { onBeatMs } from '../../../lib/runtime/timers.js';
import type { Certificates } from '../../../lib/runtime/tls.js';
import type { Replica } from '../core/replica.js';
import type { Database } from '../database/database.js';
import { Gateway } from './etcd/gateway/gateway.js';
import { serveEtcd } from './etcd/services.js';
import { Door, type DoorSettings } from './port/access/door.js';
import { installRoot, readRootPassword } from './port/access/root-password.js';
import { Activity, type ActivitySettings } from './port/activity.js';
import { Admission, type PortSettings } from './port/admission.js';
import { CommandRunner } from './port/command-runner.js';
import { Connections, connectionLimit } from './port/connections.js';
import type { ApiSettings, ClientContext } from './port/context.js';
import type { Traffic } from './port/exchange.js';
import { GrpcCalls, MAX_LIBRARY_REQUEST_BYTES } from './port/grpc-calls.js';
import { Intake } from './port/intake.js';
import { splitProtocols, TLS_PROTOCOLS } from './port/protocols.js';
import { learnerObstacles } from './port/readiness.js';
import { RequestMetrics, registerDatabaseMetrics } from './port/request-metrics.js';
import { Router } from './port/router.js';
import { Unread } from './port/unread.js';
import { serveBackups } from './synod/backup-service.js';
import { serveCluster } from './synod/cluster-service.js';
import { serveCommands } from './synod/command-stream.js';
import { serveInspection } from './synod/inspect-service.js';
import { serveLogs } from './synod/log-service.js';
import { serveRecovery } from './synod/recovery-service.js';
import { serveRegisters } from './synod/register-service.js';

const SERVICES = [
  serveCommands,
  serveLogs,
  serveRegisters,
  serveCluster,
  serveBackups,
  serveRecovery,
  serveInspection,
  serveEtcd,
];
/** How often the health service is brought up to date. */
const HEALTH_MS = { serving: 1000, notServing: 200 };
/** At a stop, calls in flight get this long for their answers. The rest are then told that the learner has stopped. */
const DRAIN_MS = 3000;
const DRAIN_POLL_MS = 5;

export interface ClientPortOptions {
  address: Address;
  replica: Replica;
  database: Database;
  registry: Registry;
  log: Logger;
  settings: PortSettings & ApiSettings & DoorSettings & ActivitySettings;
  certificates?: Certificates | undefined;
  /** Those of the whole process, which include the port's own. */
  obstacles(): Obstacle[];
}

export interface ClientPort {
  /** The one that was bound, if the address had port 0. */
  port: number;
  /** Why this learner cannot serve its clients; empty if it can. */
  obstacles(): Obstacle[];
  /** Ends streams with UNAVAILABLE and gives calls a moment to finish. Close it before the replica and the state. */
  close(): Promise<void>;
}

/** Serves `synod.v1` and etcd's API. */
export async function startClientPort(options: ClientPortOptions): Promise<ClientPort> {
  const { address, replica, database, registry, log, settings } = options;
  const rootPassword = settings.rootPasswordFile && readRootPassword(settings.rootPasswordFile);
  const grpc = new GrpcServer(DESCRIPTORS, { 'grpc.max_receive_message_length': MAX_LIBRARY_REQUEST_BYTES });
  const closing = new AbortController();
  setMaxListeners(0, closing.signal);
  const admission = new Admission(settings);
  const metrics = new RequestMetrics(registry);
  // A batch that was sent under a higher limit must still be read, so that its commands get their answers.
  const maxMessageBytes = (path: string): number =>
    path === 'synod.v1.CommandService/Submit' ? MAX_MESSAGE_BYTES : database.limits.messageBytes;
  const door = new Door(replica, database, settings);
  const activity = new Activity(settings, log);
  const router = new Router({ door, admission, metrics, activity, replica, database, log, maxMessageBytes });
  const commands = new CommandRunner(replica, database, admission);
  const connections = new Connections(connectionLimit(settings.maxConnections), registry, log);
  // Half, so that a large request which has been let in finds room in `admission` too, and leaves some for small ones.
  const intake = new Intake(settings.maxRequestBytes / 2);
  const traffic: Traffic = {
    admission,
    intake,
    unread: new Unread(registry),
    log,
    open: new Set(),
    closing: closing.signal,
  };
  const context: ClientContext = {
    ...options,
    ...traffic,
    router,
    door,
    commands,
    connections,
    traffic,
    metrics,
    activity,
  };
  registerDatabaseMetrics(registry, database);
  for (const serve of SERVICES) serve(context);
  const calls = new GrpcCalls(context, grpc);

  const gateway = new Gateway(context);
  const split = splitProtocols(
    { http2: calls.accept, http1: gateway.accept, isJoining: () => replica.isJoining },
    closing.signal,
  );
  const greet = options.certificates?.terminate(TLS_PROTOCOLS, split) ?? split;
  const accept = (socket: Socket): void => void (connections.admit(socket) && greet(socket));
  const listener = await listenTcp(address, '--listen', accept).catch(async (error: unknown) => {
    closing.abort();
    await grpc.close();
    throw error;
  });
  let serving = false;
  let healthTimer: NodeJS.Timeout | undefined;
  const reportHealth = (): void => {
    const ready = options.obstacles().length === 0;
    if (serving !== ready) grpc.setServing(ready);
    serving = ready;
    healthTimer = setTimeout(reportHealth, onBeatMs(serving ? HEALTH_MS.serving : HEALTH_MS.notServing)).unref();
  };
  healthTimer = setTimeout(reportHealth).unref();
  if (rootPassword) void installRoot(context, rootPassword);

  return {
    port: (listener.address() as AddressInfo).port,
    obstacles: () => learnerObstacles(context),
    async close() {
      clearTimeout(healthTimer);
      closing.abort();
      listener.close();
      grpc.sendAway();
      await drain(traffic);
      await Promise.all([grpc.close(), gateway.close()]);
    },
  };
}

async function drain({ open }: Traffic): Promise<void> {
  for (const exchange of open) exchange.wind();
  const isWorking = (): boolean => [...open].some((exchange) => exchange.isUnary);
  for (const endMs = performance.now() + DRAIN_MS; isWorking() && performance.now() < endMs; )
    await sleep(DRAIN_POLL_MS);
  for (const exchange of open) exchange.fail(etcdError('stopped'));
}
