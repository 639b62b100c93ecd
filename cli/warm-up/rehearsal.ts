// V8 runs code several times slower until it has seen it at work. So a new learner first serves calls of its own, in
// a second cluster that lives in its memory and has no link to any peer, file or metric of the real one.
import { setTimeout as sleep } from 'node:timers/promises';
import { quorumsFor } from '../../lib/paxos/quorums.js';
import { DEFAULT_ELECTION_TIMEOUT_MS } from '../../lib/peer/core.js';
import type { Release } from '../../lib/peer/levels.js';
import type { Role } from '../../lib/peer/messages.js';
import { Process } from '../../lib/runtime/process.js';
import { Service } from '../../lib/runtime/service.js';
import { AcceptorCore } from '../../services/acceptor/core/acceptor.js';
import { startLearner } from '../../services/learner/service.js';
import { DEFAULT_SETTINGS } from '../../services/learner/settings.js';
import { startProposer } from '../../services/proposer/service.js';
import { MemoryVolume } from '../../tools/sim/database/memory-volume.js';
import { MemoryDisk } from '../../tools/sim/memory-disk.js';
import { makeCalls } from './calls.js';

const MIB = 1024 * 1024;
const POLL_MS = 20;
const ANY_PORT = { host: '127.0.0.1', port: 0 };
/** Never dialled: services of one process are linked in memory. */
const ADDRESS = '127.0.0.1:1';
const ACCEPTOR_LIMITS = {
  pageBytes: MIB,
  registerBytes: MIB,
  retainBytes: 0,
  retainForLaggardsBytes: 0,
  logLimitBytes: 16 * MIB,
};

/** It opens neither a peer port nor probes, and a failure ends only the rehearsal. */
class Stage extends Process {
  readonly failure = new AbortController();

  constructor() {
    super({ name: 'rehearsal', peerListen: ANY_PORT, metricsListen: ANY_PORT, logLevel: 'silent' }, []);
  }

  override async open(): Promise<void> {}

  override fatal(error: unknown): void {
    this.failure.abort(error);
  }
}

/** Gives the number of calls that it made before `signal` aborted, or it had made enough. */
export async function rehearse(release: Release, signal: AbortSignal): Promise<number> {
  const stage = new Stage();
  const volume = new MemoryVolume('memory');
  try {
    const port = await startCluster(stage, volume, release);
    const over = AbortSignal.any([signal, stage.failure.signal]);
    while (!over.aborted && stage.residents.some(({ obstacles }) => obstacles().length > 0)) await sleep(POLL_MS);
    const calls = over.aborted ? 0 : await makeCalls({ ...ANY_PORT, port }, over);
    stage.failure.signal.throwIfAborted();
    return calls;
  } finally {
    await stage.closeServices();
    volume.erase();
  }
}

/** Gives the client port. */
async function startCluster(stage: Stage, volume: MemoryVolume, release: Release): Promise<number> {
  const only = (role: Role): Map<string, string> => new Map([[role, ADDRESS]]);
  const shared = {
    address: ADDRESS,
    release,
    acceptors: only('acceptor'),
    proposers: only('proposer'),
    learners: only('learner'),
    electionTimeoutMs: DEFAULT_ELECTION_TIMEOUT_MS,
  };
  const service = new Service({ name: 'acceptor', role: 'acceptor' }, stage);
  const host = service.host(() => {});
  const acceptor = new AcceptorCore(new MemoryDisk('acceptor', '1'), { ...shared, ...ACCEPTOR_LIMITS }, host);
  await service.start(acceptor, { obstacles: () => [] });
  await startProposer(stage, { ...shared, name: 'proposer', founding: 'strict', mode: 'auto', quorums: quorumsFor(1) });
  const own = { name: 'learner', data: volume.path, listen: ANY_PORT, clientUrl: '', clientTls: undefined, copies: 1 };
  const quotas = { keyQuota: 8 * MIB, logQuota: 8 * MIB };
  return startLearner(stage, { ...DEFAULT_SETTINGS, ...shared, ...own, ...quotas }, volume);
}
