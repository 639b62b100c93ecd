import { memberNames } from '../../lib/paxos/membership.js';
import type { Address } from '../../lib/runtime/address.js';
import type { Driver } from '../../lib/runtime/driver.js';
import { diskMetrics } from '../../lib/runtime/metrics.js';
import type { Process } from '../../lib/runtime/process.js';
import { obstacle } from '../../lib/runtime/readiness.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { Service } from '../../lib/runtime/service.js';
import { type CertificateFiles, Certificates, requireSeparateAuthorities } from '../../lib/runtime/tls.js';
import { type ClientPort, startClientPort } from './api/client-port.js';
import { pullSnapshot } from './api/peer/pull.js';
import { serveSnapshots } from './api/peer/serve.js';
import type { LearnerCoreSettings, LearnerEvent, LearnerHost } from './core/context.js';
import { LearnerCore } from './core/learner.js';
import { Database } from './database/database.js';
import { Folder, type Volume } from './database/disk/volume.js';
import { commandLogOf, realHost } from './database-host.js';
import { Consensus } from './live-replica.js';
import { eventMetrics, stateMetrics } from './metrics.js';
import type { LearnerSettings } from './settings.js';

/** Part of the replicated state's definition: changing it needs a new format. */
const MAX_CLIENTS = 65_536;
const CHECKPOINT_MS = 100;

export interface LearnerServiceSettings
  extends LearnerSettings,
    Omit<LearnerCoreSettings, 'checkpointMs' | 'maxClients'> {
  data: string;
  listen: Address;
  clientTls: CertificateFiles | undefined;
}

/** Gives the client port. */
export function startLearner(
  process: Process,
  settings: LearnerServiceSettings,
  volume: Volume = new Folder(settings.data),
): Promise<number> {
  return new LearnerService(process, settings, volume).start();
}

/** Joins the learner's three parts: the protocol core, the state that it drives, and the client port. */
class LearnerService {
  private readonly service: Service;
  private readonly database: Database;
  private readonly core: LearnerCore;
  private driver: Driver | undefined;

  constructor(
    private readonly process: Process,
    private readonly settings: LearnerServiceSettings,
    volume: Volume,
  ) {
    const { name, data } = settings;
    this.service = new Service({ name, role: 'learner' }, process);
    const { log, registry } = this.service;
    this.database = new Database({ name, volume, host: realHost(log), settings });
    this.database.on('checkpoint', diskMetrics(registry, data));
    const measure = eventMetrics(registry);
    const host: LearnerHost = {
      ...this.service.host((event: LearnerEvent) => {
        measure(event);
        this.onEvent(event);
      }),
      hashes: () => this.database.health.hashes(),
      isGuarded: () => this.database.contents.users.enabled,
      alarm: () =>
        this.database
          .alarms()
          .flatMap(({ learner, reason }) => (learner === name ? [reason] : []))
          .join('; '),
    };
    this.core = new LearnerCore(
      { ...settings, checkpointMs: CHECKPOINT_MS, maxClients: MAX_CLIENTS },
      this.database,
      host,
    );
    stateMetrics(registry, this.core);
  }

  async start(): Promise<number> {
    const { service, settings, database, core } = this;
    const { log, registry } = service;
    const { peerCertificates, peerPort } = this.process;
    for (const warning of settings.flagWarnings) log.warn(warning);
    const certificates =
      settings.clientTls &&
      new Certificates(settings.clientTls, log, {
        port: 'client',
        uses: ['serverAuth'],
        checkAuthorities: (clients) => requireSeparateAuthorities(clients, peerCertificates?.authorities ?? []),
      });
    if (certificates) this.process.certificates.set('client', certificates);
    serveSnapshots(peerPort.server, database, () => core.status().clusterId);
    let port: ClientPort | undefined;
    this.driver = await service.start(core, {
      obstacles: () => port?.obstacles() ?? obstacle('life-cycle', 'starting'),
      upkeep: () => replica.upkeep(),
      hasSpareVoter: () => core.hasSpareVoter,
      handOver: async () => port?.close(),
      close() {
        replica.stop();
        database.close();
      },
    });
    const replica = new Consensus(settings.name, core, this.driver, service.now);
    database.keepHouse(commandLogOf(replica));
    port = await startClientPort({
      address: settings.listen,
      replica,
      database,
      registry,
      log,
      settings,
      certificates,
      obstacles: () => this.process.obstacles(),
    });
    log.info({ clients: settings.clientUrl, slot: core.appliedSlot }, 'serves clients');
    return port.port;
  }

  private onEvent(event: LearnerEvent): void {
    const { log } = this.service;
    if (event.kind === 'more-to-apply') this.driver?.wake();
    else if (event.kind === 'peer-hashes') this.database.health.checkHashes(event.peer, event.hashes);
    else if (event.kind === 'snapshot-wanted') void this.loadSnapshot(event);
    else if (event.kind === 'leader') log.info({ leader: event.name }, event.name ? 'sees a leader' : 'sees no leader');
    else if (event.kind === 'entered-epoch') {
      const { clusterId, epoch } = event.membership;
      log.info({ clusterId, epoch, members: memberNames(event.membership) }, 'entered an epoch');
    } else if (event.kind === 'recovered') {
      log.warn({ from: event.from, clusterId: event.clusterId }, 'has made a new cluster of what was left');
    } else if (event.kind === 'stuck') {
      if (event.reason) log.error({ data: this.settings.data }, `this learner ${event.reason}`);
      else log.info('follows the log again');
    }
  }

  private async loadSnapshot({ peer, ...wanted }: LearnerEvent & { kind: 'snapshot-wanted' }): Promise<void> {
    const { log } = this.service;
    log.info({ peer, leastSlot: wanted.leastSlot }, 'is loading a snapshot');
    const startedAtMs = performance.now();
    const snapshot = await pullSnapshot(this.database, {
      ...wanted,
      credentials: this.process.credentials(this.driver?.links.diallers.get(peer)),
    }).catch((error: unknown) => log.warn({ peer, reason: messageOf(error) }, 'could not load a snapshot'));
    this.driver?.input(() => {
      snapshot?.install();
      this.core.snapshotEnded();
      if (snapshot)
        log.info({ peer, slot: snapshot.slot, ms: Math.round(performance.now() - startedAtMs) }, 'loaded a snapshot');
    });
  }
}
