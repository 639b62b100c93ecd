import type { Server as HttpServer } from 'node:http';
import type { Server as Listener } from 'node:net';
import { ChannelCredentials } from '@grpc/grpc-js';
import type { Registry } from 'prom-client';
import { peerDefinition } from '../peer/codec.js';
import type { Core, Host } from '../peer/core.js';
import type { Release } from '../peer/levels.js';
import type { Peer, Role } from '../peer/messages.js';
import { type Address, formatAddress, isNamed } from './address.js';
import { Clock } from './clock.js';
import { Driver } from './driver.js';
import { GrpcServer, listenTcp } from './grpc-server.js';
import { tuneHeap } from './heap.js';
import { MAX_FRAME_BYTES } from './links/link.js';
import { createLogger, type Logger } from './log.js';
import type { LogLevel } from './log-levels.js';
import { createRegistry, labelledGauge, latencyHistogram, serveMetrics } from './metrics.js';
import { secureRandom } from './random.js';
import { messageOf } from './rpc-error.js';
import { type CertificateFiles, Certificates } from './tls.js';

const MAX_PEER_CONNECTIONS = 1024;
const STOP_MS = 10_000;
/** The command line's code for a failure. */
const EXIT_FAILED = 3;

export interface ServiceSettings {
  name: string;
  release: Release;
  peerListen: Address;
  metricsListen: Address;
  logLevel: LogLevel;
  peerTls: CertificateFiles | undefined;
}

export interface Readiness {
  /** Gives the reason, or nothing once the service can do its work. */
  notReady(): string;
  /** The addresses by which the cluster's processes are found. By default, those that this one dials. */
  addresses?(): { address: string }[];
  hasSpareVoter?(): boolean;
}

/** What the three roles have in common: logs, metrics, probes, the peer port, and the life of the process. */
export class Service {
  readonly log: Logger;
  readonly registry: Registry;
  private readonly clock = new Clock();
  readonly now = this.clock.now;
  readonly peerPort = new GrpcServer(peerDefinition, { 'grpc.max_receive_message_length': MAX_FRAME_BYTES });
  readonly peerCertificates: Certificates | undefined;
  private readonly self: Peer;
  private driver: Driver | undefined;
  private listeners: (Listener | HttpServer)[] = [];
  private stopping = false;

  constructor(
    role: Role,
    private readonly settings: ServiceSettings,
  ) {
    tuneHeap(role !== 'learner');
    this.self = { name: settings.name, role };
    this.log = createLogger(settings.name, settings.logLevel);
    this.registry = createRegistry(this.self);
    this.peerCertificates = settings.peerTls && new Certificates(settings.peerTls, this.log);
  }

  host<Event>(observe: (event: Event) => void): Host<Event> {
    return { now: this.now, random: secureRandom, observe };
  }

  credentials(): ChannelCredentials {
    return this.peerCertificates?.channelCredentials() ?? ChannelCredentials.createInsecure();
  }

  /** Opens the ports and starts the core. */
  async start(core: Core, readiness: Readiness): Promise<Driver> {
    const { settings, peerPort, self, log, now } = this;
    const { notReady, addresses = () => core.routes(), hasSpareVoter = () => false } = readiness;
    const roundTrips = latencyHistogram(
      this.registry,
      'synod_peer_round_trip_seconds',
      'Round trip to a peer.',
      'peer',
    );
    const lag = latencyHistogram(this.registry, 'synod_event_loop_lag_seconds', 'How late a timer runs.');
    const reason = (forRollout: boolean): string =>
      this.stopping ? 'stopping' : notReady() || driver.arrival.obstacle(forRollout);
    const accept = this.peerCertificates?.terminate(['h2'], peerPort.accept) ?? peerPort.accept;
    const listener = await listenTcp(settings.peerListen, '--peer-listen', accept);
    listener.maxConnections = MAX_PEER_CONNECTIONS;
    let serving = false;
    const driver: Driver = new Driver(core, {
      self,
      server: peerPort.server,
      log,
      now,
      sleepFor: (ms) => this.clock.sleepFor(ms),
      credentials: () => this.credentials(),
      measured: (peer, roundTripMs) => roundTrips.observe({ peer: peer.name }, roundTripMs / 1000),
      lagged: (ms) => lag.observe(ms / 1000),
      usesNames: () => addresses().some(({ address }) => isNamed(address)),
      hasSpareVoter,
      upkeep: () => {
        if (serving === (reason(false) === '')) return;
        serving = !serving;
        peerPort.setServing(serving);
      },
      fatal: (error) => this.fatal(error),
    });
    this.driver = driver;
    labelledGauge(this.registry, 'synod_peer_up', 'Whether the stream to a peer is open.', 'peer', () =>
      [...driver.links.diallers].map(([name, dialler]) => [name, dialler.isUp]),
    );
    this.listeners = [listener, await serveMetrics(settings.metricsListen, this.registry, reason)];
    log.info(
      { role: self.role, peers: formatAddress(settings.peerListen), metrics: formatAddress(settings.metricsListen) },
      'started',
    );
    return driver;
  }

  /**
   * Runs until SIGTERM, SIGINT, or the end of a parent that holds an IPC channel. `handOver` runs while the peers can
   * still be reached, and `close` after the core has stopped.
   */
  runUntilStopped({ handOver, close }: { handOver?: () => Promise<void>; close?: () => void }): void {
    const stop = async (): Promise<void> => {
      if (this.stopping) return;
      this.stopping = true;
      this.log.info('stopping');
      setTimeout(() => this.fatal(new Error('could not stop in time')), STOP_MS);
      await handOver?.();
      this.driver?.close();
      for (const listener of this.listeners) listener.close();
      close?.();
      await this.peerPort.close();
      process.exit(0);
    };
    for (const event of ['SIGTERM', 'SIGINT', 'disconnect']) process.on(event, stop);
    process.on('uncaughtException', (error) => this.fatal(error));
    if (process.connected === false) void stop();
  }

  fatal(error: unknown): never {
    this.log.fatal({ stack: error instanceof Error ? error.stack : undefined }, messageOf(error));
    process.exit(EXIT_FAILED);
  }
}
