import type { Server as HttpServer } from 'node:http';
import type { Server as Listener } from 'node:net';
import { ChannelCredentials, status } from '@grpc/grpc-js';
import type { Registry } from 'prom-client';
import { DESCRIPTORS } from '../../generated/peer/descriptors.js';
import { ROLES, type Role } from '../peer/messages.js';
import { type Address, formatAddress } from './address.js';
import type { Driver } from './driver.js';
import { GrpcServer, listenTcp } from './grpc-server.js';
import type { Callers } from './links/callers.js';
import type { Dialler } from './links/dialler.js';
import { serveLinks } from './links/grpc-streams.js';
import { createLogger, type Logger } from './log.js';
import type { LogLevel } from './log-levels.js';
import { serveMetrics } from './metrics.js';
import type { Use } from './pem.js';
import { type Obstacle, obstacle } from './readiness.js';
import { messageOf } from './rpc-error.js';
import { type CertificateFiles, Certificates } from './tls.js';

const MAX_PEER_CONNECTIONS = 1024;
/** An acceptor dials nobody, and a learner that is alone is dialled by nobody. */
const CERTIFICATE_USES: Record<Role, Use[]> = {
  acceptor: ['serverAuth'],
  proposer: ['serverAuth', 'clientAuth'],
  learner: ['clientAuth'],
};
const STOP_MS = 10_000;
/** The command line's code for a failure. */
const EXIT_FAILED = 3;

export interface ProcessSettings {
  name: string;
  peerListen: Address;
  metricsListen: Address;
  logLevel: LogLevel;
  peerTls?: CertificateFiles | undefined;
}

/** A service that has started in this process. */
export interface Resident {
  name: string;
  role: Role;
  driver: Driver;
  registry: Registry;
  /** Why it cannot do its job; empty if it can. */
  obstacles(): Obstacle[];
  /** Runs at a stop, while the peers can still be reached. */
  handOver?(): Promise<void>;
  /** Runs after every core has stopped. */
  close?(): void;
}

/** The peer port, the probes and the life of a process, which runs one service or, as a node, all three. */
export class Process {
  readonly log: Logger;
  readonly peerPort = new GrpcServer(DESCRIPTORS, {});
  readonly peerCertificates: Certificates | undefined;
  /** By port, for the metrics. */
  readonly certificates = new Map<'peer' | 'client', Certificates>();
  readonly residents: Resident[] = [];
  /** While true, the process works but is not ready. */
  isWarmingUp = false;
  private opening: Promise<void> | undefined;
  private readonly listeners: (Listener | HttpServer)[] = [];
  private state: 'starting' | 'running' | 'stopping' = 'starting';
  private isServing = false;

  constructor(
    readonly settings: ProcessSettings,
    readonly roles: readonly Role[],
  ) {
    this.log = createLogger(settings.name, settings.logLevel);
    const uses = [...new Set(roles.flatMap((role) => CERTIFICATE_USES[role]))];
    this.peerCertificates = settings.peerTls && new Certificates(settings.peerTls, this.log, { port: 'peer', uses });
    if (this.peerCertificates) this.certificates.set('peer', this.peerCertificates);
    serveLinks(this.peerPort, (call) => {
      // Any service may be given a stream, since it passes on those that are for another.
      const callers = this.residents[0]?.driver.links.callers;
      if (callers) callers.accept(call);
      else call.end(status.UNAVAILABLE, 'it is starting');
    });
  }

  /** For a call to a peer beside the link to it, and in the same way. */
  credentials(link: Dialler | undefined): ChannelCredentials {
    const context = link?.skipsTls ? undefined : this.peerCertificates?.secureContext();
    return context ? ChannelCredentials.createFromSecureContext(context) : ChannelCredentials.createInsecure();
  }

  /** Where streams to a service end, if it runs in this process. */
  callersOf(name: string): Callers | undefined {
    return this.residents.find((resident) => resident.name === name)?.driver.links.callers;
  }

  /** A service dials nobody before this has resolved, so a second start by mistake disturbs no peer. */
  open(): Promise<void> {
    this.opening ??= this.listen();
    return this.opening;
  }

  /** The one rule of readiness: the process is ready when this is empty. */
  obstacles(forRollout = false): Obstacle[] {
    const ofServices = this.residents.flatMap(({ name, driver, obstacles }) =>
      [...obstacles(), ...obstacle('rollout', forRollout ? driver.gate.check() : '')].map(({ kind, reason }) => ({
        kind,
        reason: this.roles.length > 1 ? `${name}: ${reason}` : reason,
      })),
    );
    return [
      ...obstacle('life-cycle', this.state === 'running' ? '' : this.state),
      ...ofServices,
      ...obstacle('life-cycle', this.isWarmingUp ? 'warming up' : ''),
    ];
  }

  /** Brings gRPC's health service up to date. */
  upkeep(): void {
    if (this.isServing === (this.obstacles().length === 0)) return;
    this.isServing = !this.isServing;
    this.peerPort.setServing(this.isServing);
  }

  /** Runs until SIGTERM, SIGINT, or the end of a parent that holds an IPC channel. */
  runUntilStopped(): void {
    this.state = 'running';
    for (const event of ['SIGTERM', 'SIGINT', 'disconnect']) process.on(event, () => this.stop());
    process.on('uncaughtException', (error) => this.fatal(error));
    if (process.connected === false) void this.stop();
  }

  async closeServices(): Promise<void> {
    // The learner goes first, since its last calls may need the proposer beside it.
    const residents = this.residents.toSorted((a, b) => ROLES.indexOf(b.role) - ROLES.indexOf(a.role));
    for (const resident of residents) await resident.handOver?.();
    for (const { driver } of residents) driver.close();
    for (const listener of this.listeners) listener.close();
    for (const resident of residents) resident.close?.();
    await this.peerPort.close();
  }

  fatal(error: unknown): void {
    this.log.fatal({ stack: error instanceof Error ? error.stack : undefined }, messageOf(error));
    process.exit(EXIT_FAILED);
  }

  private async listen(): Promise<void> {
    const { peerListen, metricsListen } = this.settings;
    const { accept } = this.peerPort;
    const listener = await listenTcp(
      peerListen,
      '--peer-listen',
      this.peerCertificates?.terminate(['h2'], accept) ?? accept,
    );
    listener.maxConnections = MAX_PEER_CONNECTIONS;
    const registries = (): Registry[] => this.residents.map(({ registry }) => registry);
    this.listeners.push(
      listener,
      await serveMetrics(metricsListen, registries, (forRollout) => this.obstacles(forRollout)),
    );
    const addresses = { peers: formatAddress(peerListen), metrics: formatAddress(metricsListen) };
    this.log.info({ role: this.roles.join(), ...addresses }, 'started');
  }

  private async stop(): Promise<void> {
    if (this.state === 'stopping') return;
    this.state = 'stopping';
    this.log.info('stopping');
    setTimeout(() => this.fatal(new Error('could not stop in time')), STOP_MS);
    await this.closeServices();
    process.exit(0);
  }
}
