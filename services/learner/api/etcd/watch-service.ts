import type { WatchRequest__Output } from '../../../../generated/public/etcdserverpb/WatchRequest.js';
import { publicMethod } from '../../../../lib/public/protos.js';
import { Allowance } from '../../../../lib/runtime/allowance.js';
import { gauge } from '../../../../lib/runtime/metrics.js';
import { restoringError } from '../../database/control/control.js';
import { WatchHub } from '../../database/watch/hub.js';
import { WatchResponses } from '../../database/watch/responses.js';
import { type Watching, WatchStream } from '../../database/watch/watch-stream.js';
import type { ClientContext } from '../port/context.js';
import { decodeRequest } from '../port/router.js';
import { Headers } from './header.js';
import { LeaderGuard } from './leader-guard.js';
import { answerEach } from './requests.js';

const PATH = 'etcdserverpb.Watch/Watch';
const MAX_UNSENT_BYTES = 128 * 1024 * 1024;

/** etcd's Watch service. */
export function serveWatch(context: ClientContext): void {
  const { router, replica, state, settings, registry, closing } = context;
  const method = publicMethod<WatchRequest__Output, never>(PATH);
  const guard = new LeaderGuard(context);
  const shared: Watching = {
    state,
    hub: new WatchHub(state, closing),
    responses: new WatchResponses(new Headers(replica)),
    watchers: new Allowance(settings.maxWatchers),
    bytes: new Allowance(MAX_UNSENT_BYTES),
  };
  const open = new Set<WatchStream>();
  const timer = setInterval(() => {
    if (!state.restoring) for (const watches of open) watches.notifyQuiet();
  }, settings.watchProgressInterval).unref();
  closing.addEventListener('abort', () => clearInterval(timer));
  gauge(registry, 'synod_watchers', 'Watches on keys that this learner serves.', () => shared.hub.size);

  router.stream(PATH, 'watch', async (stream, requests, call) => {
    await guard.admit(stream, call);
    // Or a watch from "now" would begin in the distant past.
    if (!replica.caughtUp) await replica.barrier(call.timeoutMs);
    await new Promise<void>((resolve, reject) => {
      const watches = new WatchStream(shared, stream, call.connection, reject);
      open.add(watches);
      // As in etcd, watches go on after the client has closed its side.
      stream.onClose(() => {
        open.delete(watches);
        watches.close();
        resolve();
      });
      answerEach(stream, requests, async (request) => {
        if (state.restoring) throw restoringError();
        await watches.handle(decodeRequest(method, request));
      }).catch(reject);
    });
  });
}
