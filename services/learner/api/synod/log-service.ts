import { setTimeout as sleep } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import type { FollowRequest__Output } from '../../../../generated/public/synod/v1/FollowRequest.js';
import { DEFAULT_TIMEOUT_MS } from '../../../../lib/public/limits.js';
import { publicMethod } from '../../../../lib/public/protos.js';
import { WireReader } from '../../../../lib/public/wire-reader.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import { restoringError } from '../../database/control/control.js';
import { checkLogName, writeEntries } from '../../database/logs/commands.js';
import type { NamedLog } from '../../database/logs/named-log.js';
import { OverloadError, type Release } from '../port/admission.js';
import type { ClientContext } from '../port/context.js';
import { decodeRequest } from '../port/router.js';
import type { ServerStream } from '../port/server-stream.js';

const SERVICE = 'synod.v1.LogService';
/** How long a follower that is far behind waits when too many large replies are under way. */
const CROWDED_WAIT_MS = 50;

export function serveLogs(context: ClientContext): void {
  const { router, commands, replica } = context;
  const writes = { Append: 'append', Trim: 'trim', SetRetention: 'set_retention', DeleteLog: 'delete_log' } as const;
  for (const [name, kind] of Object.entries(writes)) {
    router.rawUnary(`${SERVICE}/${name}`, kind, (request, call) => commands.write(kind, request, call));
  }
  const reads = { ReadLog: 'read_log', DescribeLog: 'describe_log', ListLogs: 'list_logs' } as const;
  for (const [name, kind] of Object.entries(reads)) {
    router.rawUnary(`${SERVICE}/${name}`, kind, (request, call) =>
      commands.read(kind, request, kind === 'read_log' && asksForStale(request), call),
    );
  }

  const followers = new Followers(context);
  const method = publicMethod<FollowRequest__Output, never>(`${SERVICE}/Follow`);
  router.stream(`${SERVICE}/Follow`, 'follow', async (stream, { request }, call) => {
    const { log, offset } = decodeRequest(method, request as Buffer);
    checkLogName(log);
    // A learner that is behind could still hold an earlier log of this name.
    await replica.barrier(Math.min(call.timeoutMs, DEFAULT_TIMEOUT_MS));
    const from = offset === undefined ? undefined : Math.min(Number(offset), Number.MAX_SAFE_INTEGER);
    await followers.serve(stream, call.connection, log, from);
  });
}

function asksForStale(request: Buffer): boolean {
  let stale = false;
  for (const reader = new WireReader(request); reader.next(); ) {
    if (reader.field === 4) stale = reader.bool();
    else reader.skip();
  }
  return stale;
}

/** Each follower reads the log for itself, one page at a time, so a slow one holds no queue. */
class Followers {
  private readonly waiting = new Map<string, Set<() => void>>();

  constructor(private readonly context: ClientContext) {
    const { state, closing } = context;
    const wake = (names: Iterable<string>): void => {
      for (const name of names) for (const resolve of this.waiting.get(name) ?? []) resolve();
    };
    const wakeAll = (): void => wake(this.waiting.keys());
    state.on('logs', wake).on('replaced', wakeAll);
    closing.addEventListener('abort', () => state.off('logs', wake).off('replaced', wakeAll));
  }

  async serve(stream: ServerStream, connection: string, name: string, from: number | undefined): Promise<void> {
    const { state, admission } = this.context;
    let offset = from;
    let seen: NamedLog | undefined;
    for (let first = true; !stream.closed; ) {
      if (state.restoring) throw restoringError();
      const log = state.contents.logs.get(name);
      const next = log?.record.next ?? 0;
      // After a snapshot the log is another object, and only a shorter one gives a deletion away.
      if (seen !== undefined && (seen.record.deleted || next < seen.record.next)) {
        throw new RpcError(status.NOT_FOUND, `log ${JSON.stringify(name)} was deleted`);
      }
      seen = log;
      if (!first && (offset ?? 0) >= next) {
        await this.changeOf(name, stream);
        continue;
      }
      const page = new WireWriter();
      const end = writeEntries(name, log, offset, 0, page);
      let release: Release | undefined;
      try {
        release = admission.reply(connection, page.length);
      } catch (error) {
        if (!(error instanceof OverloadError)) throw error;
        page.reset();
        await sleep(CROWDED_WAIT_MS);
        continue;
      }
      await stream.send(page.view());
      release?.();
      offset = end;
      first = false;
    }
  }

  private async changeOf(name: string, stream: ServerStream): Promise<void> {
    const waiters = this.waiting.get(name) ?? new Set();
    this.waiting.set(name, waiters);
    let wake = (): void => {};
    const woken = new Promise<void>((resolve) => (wake = resolve));
    waiters.add(wake);
    const forget = stream.onClose(wake);
    await woken;
    forget();
    waiters.delete(wake);
    if (waiters.size === 0) this.waiting.delete(name);
  }
}
