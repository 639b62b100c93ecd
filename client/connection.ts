import type { ClientOptions, ReadOptions } from './options.js';
import { Origins } from './origins.js';
import { Pipeline } from './pipeline/pipeline.js';
import { Follower } from './transport/follower.js';
import { Learners } from './transport/learners.js';
import { WatchStream } from './watch/watch-stream.js';

/** The ways to the cluster, shared by a client and the logs, registers and leases that it hands out. */
export class Connection {
  readonly learners: Learners;
  readonly pipeline: Pipeline;
  readonly follower: Follower;
  readonly watches: WatchStream;
  readonly origins = new Origins();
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
}
