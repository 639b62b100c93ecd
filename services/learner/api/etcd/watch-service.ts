import type { WatchRequest__Output } from '../../../../generated/public/etcdserverpb/WatchRequest.js';
import { publicMethod } from '../../../../lib/public/protos.js';
import { gauge } from '../../../../lib/runtime/metrics.js';
import { anyUser } from '../../database/users/users.js';
import type { ClientContext } from '../port/context.js';
import { decodeRequest } from '../port/router.js';
import { Headers } from './header.js';
import { LeaderGuard } from './leader-guard.js';
import { answerEach } from './requests.js';
import { WatchRights } from './watch-rights.js';

const PATH = 'etcdserverpb.Watch/Watch';

/** etcd's Watch service. */
export function serveWatch(context: ClientContext): void {
  const { router, door, replica, database, registry } = context;
  const method = publicMethod<WatchRequest__Output, never>(PATH);
  const guard = new LeaderGuard(context);
  const headers = new Headers(replica);
  gauge(registry, 'synod_watchers', 'Watches on keys that this learner serves.', () => database.watches.size);

  router.stream(PATH, 'watch', async (stream, requests, call) => {
    await guard.admit(stream, call);
    // Or a watch from "now" would begin in the distant past.
    if (!replica.caughtUp) await replica.barrier(call.timeoutMs);
    await new Promise<void>((resolve, reject) => {
      const rights = new WatchRights(context, call);
      const watches = database.watches.open({
        connection: call.connection,
        headers,
        send: (response, sent) => void stream.send(response).then(sent),
        fail: reject,
        refusal: rights.refusal,
      });
      const review = (): void => {
        // Some clients overlook a cancelled watch, and log in again only if its stream breaks.
        const lostLogin = watches.review() && door.refusal(call, anyUser);
        if (lostLogin) stream.end(lostLogin);
      };
      stream.onClose(door.onChange(call, review));
      // As in etcd, watches go on after the client has closed its side.
      stream.onClose(() => {
        watches.close();
        resolve();
      });
      const answer = async (bytes: Buffer): Promise<void> => {
        const request = decodeRequest(method, bytes);
        const turn = rights.turnOf(request);
        if (turn !== undefined) await turn;
        if (!stream.closed) await new Promise<void>((done) => watches.handle(request, done));
      };
      answerEach(stream, requests, answer).catch(reject);
    });
  });
}
