import { etcdError } from '../../../../lib/public/errors.js';
import { publicMethod } from '../../../../lib/public/protos.js';
import type { Contents } from '../../database/contents.js';
import type { Call } from '../port/call.js';
import type { ClientContext } from '../port/context.js';
import { decodeRequest } from '../port/router.js';
import { Headers } from './header.js';

/** Serves one method. Give it the generated types `XRequest__Output` and `XResponse`. */
export type ServeUnary = <Request, Response>(
  name: string,
  operation: string,
  handle: (request: Request, call: Call) => Promise<Response> | Response,
) => void;

/** For the methods of one of etcd's services that are answered outside the log. It adds the header to each response. */
export function unaryMethods({ router, replica, database, admission }: ClientContext, service: string): ServeUnary {
  const headers = new Headers(replica);
  return <Request, Response>(
    name: string,
    operation: string,
    handle: (request: Request, call: Call) => Promise<Response> | Response,
  ): void => {
    const path = `etcdserverpb.${service}/${name}`;
    const method = publicMethod<Request, Response>(path);
    router.rawUnary(path, operation, async (request, call) => {
      const fields = method.responseSerialize(await handle(decodeRequest(method, request), call));
      const release = admission.reply(call.connection, fields.length);
      if (release !== undefined) call.afterReply(release);
      return headers.begin(database.contents.keys.revision, fields.length).raw(fields).view();
    });
  };
}

/** The contents for a linearizable read. */
export async function currentContents({ replica, database }: ClientContext, call: Call): Promise<Contents> {
  if (call.needsLeader && !replica.hasLeader) throw etcdError('noLeader');
  await replica.barrier(call.timeoutMs);
  if (database.incompleteness) throw database.incompleteness;
  return database.contents;
}
