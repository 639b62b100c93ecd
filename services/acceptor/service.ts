import { memberNames } from '../../lib/paxos/membership.js';
import { diskMetrics, gauge } from '../../lib/runtime/metrics.js';
import type { Process } from '../../lib/runtime/process.js';
import { obstacle } from '../../lib/runtime/readiness.js';
import { Service } from '../../lib/runtime/service.js';
import { onBeatMs } from '../../lib/runtime/timers.js';
import { AcceptorCore, type AcceptorEvent, type AcceptorSettings } from './core/acceptor.js';
import { keepScanning } from './scan.js';
import { AcceptorStore } from './store.js';

const MIB = 1024 * 1024;
const COMPLAINT_INTERVAL_MS = 10_000;
const TIDY_MS = 2000;
const TIDY_STEP_MS = 20;

export interface AcceptorServiceSettings
  extends Pick<AcceptorSettings, 'release' | 'ownLearner' | 'electionTimeoutMs' | 'retainBytes' | 'logLimitBytes'> {
  name: string;
  data: string;
}

export async function startAcceptor(process: Process, settings: AcceptorServiceSettings): Promise<void> {
  const service = new Service({ name: settings.name, role: 'acceptor' }, process);
  const { log, registry } = service;
  const store = new AcceptorStore(settings.data, settings.name, diskMetrics(registry, settings.data));
  const { diskId, membership } = store.state();
  log.info(
    { diskId, clusterId: membership?.clusterId, epoch: membership?.epoch },
    membership ? 'opened its disk' : 'has a blank disk',
  );

  let complainedAtMs = Number.NEGATIVE_INFINITY;
  const observe = (event: AcceptorEvent): void => {
    if (event.kind === 'entered-epoch') {
      const { clusterId, epoch } = event.membership;
      log.info(
        { clusterId, epoch, members: memberNames(event.membership) },
        event.voter ? 'votes' : 'is no longer a member, and can be stopped',
      );
    } else if (event.kind === 'rolled-back') {
      log.error(
        { witness: event.witness, diskId: event.diskId },
        'its data folder has gone back to an earlier state, so it counts as a new disk and waits to be admitted',
      );
    } else if (event.kind === 'set-aside') {
      log.warn({ file: event.place }, 'its cluster was replaced in a recovery, and its votes are kept in another file');
    } else if (event.kind === 'trimmed') log.debug({ through: event.through }, 'trimmed');
    else if (service.now() - complainedAtMs > COMPLAINT_INTERVAL_MS) {
      complainedAtMs = service.now();
      const clusters = { ours: store.state().membership?.clusterId, theirs: event.clusterId };
      log.error(
        { peer: event.peer, ...clusters },
        'ignores a peer: one of the two has a data folder from another cluster',
      );
    }
  };
  const limits = { pageBytes: MIB, registerBytes: 16 * MIB, retainForLaggardsBytes: settings.logLimitBytes / 2 };
  const core = new AcceptorCore(store, { ...settings, ...limits }, service.host(observe));
  gauge(registry, 'synod_acceptor_voting', 'Whether this acceptor is a member with this disk.', () => core.isVoter);
  gauge(registry, 'synod_acceptor_log_bytes', 'Size of the votes that are not trimmed.', () => store.voteBytes);

  const driver = await service.start(core, {
    obstacles: () =>
      obstacle('consensus', core.isVoter ? '' : 'not a member: waiting for the cluster to form, or to be admitted'),
    close: () => store.close(),
  });
  keepScanning(store, (step) => driver.input(step));
  const tidy = (): void =>
    driver.input(() => {
      const hasMore = store.isDirty || store.space.tidy();
      setTimeout(tidy, hasMore ? TIDY_STEP_MS : onBeatMs(TIDY_MS)).unref();
    });
  tidy();
}
