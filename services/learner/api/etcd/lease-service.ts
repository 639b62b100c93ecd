import type { LeaseGrantResponse__Output } from '../../../../generated/public/etcdserverpb/LeaseGrantResponse.js';
import type { LeaseTimeToLiveRequest__Output } from '../../../../generated/public/etcdserverpb/LeaseTimeToLiveRequest.js';
import { publicMethod } from '../../../../lib/public/protos.js';
import { WireReader } from '../../../../lib/public/wire-reader.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { readFirstField } from '../../database/keys/requests.js';
import type { Leases } from '../../database/leases/leases.js';
import { describeLease, listLeases } from '../../database/leases/reads.js';
import { mayUseLease } from '../../database/users/lease-rights.js';
import { alteredCall, type Call } from '../port/call.js';
import type { ClientContext } from '../port/context.js';
import { decodeRequest } from '../port/router.js';
import { Headers } from './header.js';
import { LeaderGuard } from './leader-guard.js';
import { answerEach } from './requests.js';
import { currentContents } from './unary.js';

const SERVICE = 'etcdserverpb.Lease';

/** etcd's Lease service. Grants, renewals and revocations are commands; only the clocks are this learner's own. */
export function serveLeases(context: ClientContext): void {
  const { router, door, commands, replica, database, admission, metrics, activity } = context;
  const headers = new Headers(replica);
  const guard = new LeaderGuard(context);

  const grant = publicMethod<unknown, LeaseGrantResponse__Output>(`${SERVICE}/LeaseGrant`);
  router.rawUnary(`${SERVICE}/LeaseGrant`, 'lease_grant', async (request, call) => {
    const response = await commands.write('lease_grant', request, call);
    activity.renewed(database.contents.leases.get(BigInt(grant.responseDeserialize(response).ID)), call);
    return headers.complete(response);
  });
  router.rawUnary(`${SERVICE}/LeaseRevoke`, 'lease_revoke', async (request, call) =>
    headers.complete(await commands.write('lease_revoke', request, call)),
  );

  // Renewals have limits of their own: a flood of other calls must not cost anyone a lease.
  router.stream(`${SERVICE}/LeaseKeepAlive`, 'lease_renew', async (stream, requests, call) => {
    await guard.admit(stream, call);
    const throughElections = alteredCall(call, { needsLeader: false });
    let previous: Promise<unknown> = Promise.resolve();
    await answerEach(stream, requests, async (request) => {
      const startedMs = performance.now();
      const id = readFirstField(new WireReader(request));
      const idAlone = new WireWriter(16).bigint(1, id).view();
      const release = admission.renewal(call.connection);
      const inOrder = Promise.all([
        commands.write('lease_renew', idAlone, throughElections).finally(release),
        previous,
      ]);
      previous = inOrder.then(
        () => undefined,
        () => undefined,
      );
      const [response] = await inOrder;
      metrics.answered('lease_renew', startedMs);
      activity.ended(call, 'lease_renew', startedMs);
      activity.renewed(database.contents.leases.get(id), call);
      await stream.send(headers.complete(response));
    });
  });

  const timeToLive = publicMethod<LeaseTimeToLiveRequest__Output, unknown>(`${SERVICE}/LeaseTimeToLive`);
  router.rawUnary(`${SERVICE}/LeaseTimeToLive`, 'lease_time_to_live', async (request, call) => {
    const { ID, keys } = decodeRequest(timeToLive, request);
    const id = BigInt(ID);
    const lease = (await settledLeases(context, call)).get(id);
    door.check(call, (rights) => !keys || mayUseLease(rights, 'read', lease));
    const asked = { id, withKeys: keys, remainingMs: database.remainingMs(id) };
    return headers.completeAnswer(await commands.answer((reading) => describeLease(reading, asked), call));
  });
  const leases = publicMethod(`${SERVICE}/LeaseLeases`);
  router.rawUnary(`${SERVICE}/LeaseLeases`, 'lease_list', async (request, call) => {
    decodeRequest(leases, request);
    const held = await settledLeases(context, call);
    door.check(call, (rights) => [...held.values()].every((lease) => mayUseLease(rights, 'read', lease)));
    return headers.completeAnswer(await commands.answer(listLeases, call));
  });
}

/** A write that has paused has already moved keys between leases, so rights cannot be judged by them until it ends. */
async function settledLeases(context: ClientContext, call: Call): Promise<Leases> {
  for (;;) {
    const { users, keys, leases } = await currentContents(context, call);
    if (!users.enabled || !keys.isWriting) return leases;
    call.cancellation().throwIfAborted();
  }
}
