import { setTimeout as sleep } from 'node:timers/promises';
import { etcdError } from '../../../../lib/public/errors.js';
import type { Call } from '../port/call.js';
import type { ClientContext } from '../port/context.js';
import type { ServerStream } from '../port/server-stream.js';

const CHECK_MS = 500;
/** Far longer than an election, which must not cut a stream. */
const LEADERLESS_CHECKS = 12;
/** A new stream waits out an election too, because "no leader" ends a watch of the Go client for good. */
const ADMISSION_CHECKS = 4;

/** etcd's `hasleader` metadata on streams: their clients would rather try elsewhere than wait at a cut-off learner. */
export class LeaderGuard {
  private readonly streams = new Set<ServerStream>();
  private leaderlessChecks = 0;
  /** Runs only while there are streams. */
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly context: ClientContext) {}

  async admit(stream: ServerStream, { needsLeader }: Call): Promise<void> {
    if (!needsLeader) return;
    for (let checks = 0; !this.context.replica.hasLeader; checks++) {
      if (checks === ADMISSION_CHECKS) throw etcdError('noLeader');
      await sleep(CHECK_MS);
    }
    this.streams.add(stream);
    this.leaderlessChecks = 0;
    this.timer ??= setInterval(() => this.check(), CHECK_MS).unref();
    stream.onClose(() => this.forget(stream));
  }

  private forget(stream: ServerStream): void {
    this.streams.delete(stream);
    if (this.streams.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private check(): void {
    this.leaderlessChecks = this.context.replica.hasLeader ? 0 : this.leaderlessChecks + 1;
    if (this.leaderlessChecks < LEADERLESS_CHECKS) return;
    for (const stream of this.streams) stream.end(etcdError('noLeader'));
  }
}
