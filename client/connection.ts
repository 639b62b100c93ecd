import { leaseIdOf } from './kv.js';
import type { ClientOptions, ReadOptions } from './options.js';
import { Origins } from './origins.js';
import { Pipeline } from './pipeline/pipeline.js';
import { Follower } from './transport/follower.js';
import { Learners } from './transport/learners.js';
import { encodeCommand } from './transport/wire.js';
import { WatchStream } from './watch/watch-stream.js';

/** Long enough to give up on one learner and reach another. */
const RELEASE_MS = 2000;

/** The ways to the cluster, shared by a client and the logs, registers and leases that it hands out. */
export class Connection {
  readonly learners: Learners;
  readonly pipeline: Pipeline;
  readonly follower: Follower;
  readonly watches: WatchStream;
  readonly origins = new Origins();
  /** The leases of the locks that are held or waited for, which end with the client. */
  readonly lockLeases = new Set<bigint>();
  private closing: Promise<void> | undefined;
  /** Stale reads have a stream of their own, so that they do not queue behind writes that wait for a quorum. */
  private readonly stalePipeline: Pipeline;

  constructor(options: ClientOptions) {
    this.learners = new Learners(options);
    this.pipeline = new Pipeline(this.learners, false);
    this.stalePipeline = new Pipeline(this.learners, true);
    this.follower = new Follower(this.learners);
    this.watches = new WatchStream(this.follower, this.learners.login);
  }

  pipelineFor(options: ReadOptions | undefined): Pipeline {
    return options?.stale ? this.stalePipeline : this.pipeline;
  }

  close(): Promise<void> {
    this.closing ??= this.releaseAndDisconnect();
    return this.closing;
  }

  /** The releases follow the writes in flight, so that none of those can apply under the next holder. */
  private async releaseAndDisconnect(): Promise<void> {
    const revocations = [...this.lockLeases].map((id) => encodeCommand({ lease_revoke: { ID: leaseIdOf(id) } }));
    this.learners.refuseCalls();
    this.stalePipeline.stop();
    if (revocations.length > 0) await this.pipeline.submitLast(revocations, RELEASE_MS);
    this.pipeline.stop();
    this.learners.close();
  }
}
