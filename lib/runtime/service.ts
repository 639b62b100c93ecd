import type { Registry } from 'prom-client';
import type { Core, Host } from '../peer/core.js';
import type { Peer } from '../peer/messages.js';
import { Clock } from './clock.js';
import { Driver } from './driver.js';
import { createLogger, type Logger } from './log.js';
import {
  certificateMetrics,
  collectProcessMetrics,
  createRegistry,
  labelledGauge,
  latencyHistogram,
} from './metrics.js';
import type { Process, Resident } from './process.js';
import { secureRandom } from './random.js';

export interface Conduct extends Pick<Resident, 'obstacles' | 'handOver' | 'close'> {
  hasSpareVoter?(): boolean;
  /** Called regularly, between turns of the core. */
  upkeep?(): void;
}

/** What the three roles have in common: a log, metrics, a clock, and a driver for the core. */
export class Service {
  readonly log: Logger;
  readonly registry: Registry;
  private readonly clock = new Clock();
  readonly now = this.clock.now;

  constructor(
    private readonly self: Peer,
    readonly process: Process,
  ) {
    this.log = createLogger(self.name, process.settings.logLevel);
    this.registry = createRegistry(self);
  }

  host<Event>(observe: (event: Event) => void): Host<Event> {
    return { now: this.now, random: secureRandom, observe };
  }

  /** Opens the process's ports and starts the core. */
  async start(core: Core, conduct: Conduct): Promise<Driver> {
    const { process, registry, self, log, now } = this;
    const { obstacles, hasSpareVoter = () => false, upkeep, handOver, close } = conduct;
    const roundTrips = latencyHistogram(registry, 'synod_peer_round_trip_seconds', 'Round trip to a peer.', 'peer');
    const lag = latencyHistogram(registry, 'synod_event_loop_lag_seconds', 'How late a timer runs.');
    if (self.role === process.roles.at(-1)) {
      collectProcessMetrics(registry);
      certificateMetrics(registry, process.certificates);
      labelledGauge(registry, 'synod_build_info', 'One, for the release that runs.', 'version', () => [
        [core.release.version, 1],
      ]);
    }
    await process.open();
    const driver = new Driver(core, {
      self,
      log,
      now,
      sleepFor: (ms) => this.clock.sleepFor(ms),
      secureContext: () => process.peerCertificates?.secureContext(),
      isTlsOptional: process.peerCertificates?.isOptional,
      explainDial: (reason) => process.peerCertificates?.explainDial(reason),
      callersOf: (name) => process.callersOf(name),
      measured: (peer, roundTripMs) => roundTrips.observe({ peer: peer.name }, roundTripMs / 1000),
      lagged: (ms) => lag.observe(ms / 1000),
      isWorking: () => obstacles().length === 0,
      hasSpareVoter,
      upkeep() {
        upkeep?.();
        process.upkeep();
      },
      fatal: (error) => process.fatal(error),
    });
    labelledGauge(registry, 'synod_peer_up', 'Whether the stream to a peer is open.', 'peer', () =>
      [...driver.links.diallers].map(([name, dialler]) => [name, dialler.isUp]),
    );
    process.residents.push({ ...self, driver, registry, obstacles, handOver, close });
    return driver;
  }
}
