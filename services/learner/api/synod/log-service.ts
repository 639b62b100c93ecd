import type { FollowRequest__Output } from '../../../../generated/public/synod/v1/FollowRequest.js';
import { DEFAULT_TIMEOUT_MS } from '../../../../lib/public/limits.js';
import { publicMethod } from '../../../../lib/public/protos.js';
import { WireReader } from '../../../../lib/public/wire-reader.js';
import { awaitingRestoreError } from '../../database/control/control.js';
import type { Database } from '../../database/database.js';
import { checkLogName } from '../../database/logs/commands.js';
import { type Follower, lostOffsetError } from '../../database/logs/followers.js';
import type { Need } from '../../database/users/users.js';
import { type Admission, OverloadError, type Release } from '../port/admission.js';
import type { Reply } from '../port/call.js';
import type { ClientContext } from '../port/context.js';
import { decodeRequest } from '../port/router.js';
import type { ServerStream } from '../port/server-stream.js';
import { takeTurn } from '../port/turns.js';

const SERVICE = 'synod.v1.LogService';

export function serveLogs(context: ClientContext): void {
  const { router, door, commands, replica, database } = context;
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

  const method = publicMethod<FollowRequest__Output, never>(`${SERVICE}/Follow`);
  router.stream(`${SERVICE}/Follow`, 'follow', async (stream, { request }, call) => {
    const { log, offset, cluster_id } = decodeRequest(method, request as Buffer);
    checkLogName(log);
    // A learner that is behind could still hold an earlier log of this name.
    await replica.barrier(Math.min(call.timeoutMs, DEFAULT_TIMEOUT_MS));
    const mayRead: Need = (rights) => rights.mayNamed('read', 'LOGS', log);
    stream.onClose(door.hold(call, mayRead, (refusal) => stream.end(refusal)));
    const from = offset === undefined ? undefined : Math.min(Number(offset), Number.MAX_SAFE_INTEGER);
    const { clusterId } = replica.status();
    if (cluster_id === '' ? seemsLost(database, log, from ?? 0) : cluster_id !== clusterId) {
      throw lostOffsetError(log, from ?? 0);
    }
    if (database.awaitsRestore) throw awaitingRestoreError();
    await follow(context, stream, call.connection, database.followers.open(log, from, clusterId));
  });
}

/** For a client that does not say which cluster its offset is from: whether this one cannot have given it out. */
function seemsLost({ awaitsRestore, contents }: Database, log: string, offset: number): boolean {
  if (awaitsRestore) return offset > 0;
  return contents.keys.gaps.resumed > 0 && offset > (contents.logs.get(log)?.record.next ?? 0);
}

function asksForStale(request: Buffer): boolean {
  let stale = false;
  for (const reader = new WireReader(request); reader.next(); ) {
    if (reader.field === 4) stale = reader.bool();
    else reader.skip();
  }
  return stale;
}

async function follow(
  { database, admission }: ClientContext,
  stream: ServerStream<Reply>,
  connection: string,
  follower: Follower,
): Promise<void> {
  let wake = (): void => {};
  stream.onClose(database.followers.onChange(follower, () => wake()));
  stream.onClose(() => wake());
  for (await takeTurn(); !stream.closed; await takeTurn()) {
    const page = nextPage(admission, connection, follower);
    if (page === undefined) {
      await new Promise<void>((resolve) => (wake = resolve));
      continue;
    }
    await stream.send(page.response);
    page.release?.();
    follower.advance(page);
  }
}

/** A follower never waits for the room that others hold. */
function nextPage(
  admission: Admission,
  connection: string,
  follower: Follower,
): { response: Reply; end: number; release?: Release | undefined } | undefined {
  const page = follower.read();
  try {
    return page && { ...page, release: admission.reply(connection, page.response.length) };
  } catch (error) {
    if (!(error instanceof OverloadError)) throw error;
    return follower.readSparingly();
  }
}
