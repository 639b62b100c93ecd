import type { LeaseLeasesResponse } from '../../../../generated/public/etcdserverpb/LeaseLeasesResponse.js';
import type { LeaseTimeToLiveRequest__Output } from '../../../../generated/public/etcdserverpb/LeaseTimeToLiveRequest.js';
import type { LeaseTimeToLiveResponse } from '../../../../generated/public/etcdserverpb/LeaseTimeToLiveResponse.js';
import { WireReader } from '../../../../lib/public/wire-reader.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { readFirstField } from '../../database/keys/requests.js';
import type { ClientContext } from '../port/context.js';
import { Headers } from './header.js';
import { LeaderGuard } from './leader-guard.js';
import { answerEach } from './requests.js';
import { currentContents, unaryMethods } from './unary.js';

const SERVICE = 'etcdserverpb.Lease';

/** etcd's Lease service. Grants, renewals and revocations are commands; only the clocks are this learner's own. */
export function serveLeases(context: ClientContext): void {
  const { router, commands, replica, database, metrics } = context;
  const headers = new Headers(replica);
  const guard = new LeaderGuard(context);

  for (const [name, kind] of Object.entries({ LeaseGrant: 'lease_grant', LeaseRevoke: 'lease_revoke' } as const)) {
    router.rawUnary(`${SERVICE}/${name}`, kind, async (request, call) =>
      headers.complete(await commands.write(kind, request, call)),
    );
  }

  // Renewals do not count against the limit on requests: a flood of other calls must not cost anyone a lease.
  router.stream(`${SERVICE}/LeaseKeepAlive`, 'lease_renew', async (stream, requests, call) => {
    await guard.admit(stream, call);
    const throughElections = { ...call, needsLeader: false };
    let previous: Promise<unknown> = Promise.resolve();
    await answerEach(stream, requests, async (request) => {
      const startedMs = performance.now();
      const idAlone = new WireWriter(16).bigint(1, readFirstField(new WireReader(request))).view();
      const inOrder = Promise.all([commands.write('lease_renew', idAlone, throughElections), previous]);
      previous = inOrder.then(
        () => undefined,
        () => undefined,
      );
      const [response] = await inOrder;
      metrics.answered('lease_renew', startedMs);
      await stream.send(headers.complete(response));
    });
  });

  const serve = unaryMethods(context, 'Lease');
  serve<LeaseTimeToLiveRequest__Output, LeaseTimeToLiveResponse>(
    'LeaseTimeToLive',
    'lease_time_to_live',
    async ({ ID, keys }, call) => {
      const lease = (await currentContents(context, call)).leases.get(BigInt(ID));
      if (lease === undefined) return { ID, TTL: -1 };
      return {
        ID,
        TTL: Math.floor(database.remainingMs(lease.id) / 1000),
        grantedTTL: lease.ttlSeconds,
        keys: keys ? [...lease.keys].sort().map((key) => Buffer.from(key, 'latin1')) : [],
      };
    },
  );
  serve<object, LeaseLeasesResponse>('LeaseLeases', 'lease_list', async (_request, call) => {
    const { leases } = await currentContents(context, call);
    return { leases: Array.from(leases.values(), ({ id }) => ({ ID: `${id}` })) };
  });
}
