import type { Age } from '../../../../generated/public/synod/v1/Age.js';
import type { ListClientsRequest__Output } from '../../../../generated/public/synod/v1/ListClientsRequest.js';
import type { ListClientsResponse } from '../../../../generated/public/synod/v1/ListClientsResponse.js';
import type { ListLeasesResponse } from '../../../../generated/public/synod/v1/ListLeasesResponse.js';
import type { ListLocksRequest__Output } from '../../../../generated/public/synod/v1/ListLocksRequest.js';
import type { ListLocksResponse } from '../../../../generated/public/synod/v1/ListLocksResponse.js';
import type { ListSlowRequestsResponse } from '../../../../generated/public/synod/v1/ListSlowRequestsResponse.js';
import type { MeasureKeysRequest__Output } from '../../../../generated/public/synod/v1/MeasureKeysRequest.js';
import type { MeasureKeysResponse } from '../../../../generated/public/synod/v1/MeasureKeysResponse.js';
import { publicMethod } from '../../../../lib/public/protos.js';
import type { Work } from '../../core/work.js';
import type { Applying } from '../../database/commands/command.js';
import { findLeases } from '../../database/inspection/leases.js';
import { Best, keysUnder, limitOf, shown } from '../../database/inspection/listing.js';
import { findLocks } from '../../database/inspection/locks.js';
import { measureKeys, type Usage } from '../../database/inspection/space.js';
import { type Point, Timeline } from '../../database/inspection/timeline.js';
import type { ClientContext } from '../port/context.js';
import { decodeRequest } from '../port/router.js';

const SERVICE = 'synod.v1.InspectService';
const MAX_DEPTH = 64;

/** The fields that the three requests about keys share. */
type Query = ListLocksRequest__Output;
type Look<Request, Response> = (reading: Applying, prefix: string, limit: number, request: Request) => Work<Response>;

export function serveInspection(context: ClientContext): void {
  const { router, replica, database, activity } = context;
  const learner = replica.name;
  const timeline = followTime(context);
  const ageOf = (measure: keyof Point, value: number, isExact = true): Age => {
    const { ms, atLeast } = timeline.ageOf(measure, value);
    return { ms, at_least: atLeast || !isExact };
  };

  serveLook<Query, ListLocksResponse>(context, 'ListLocks', 'list_locks', function* (reading, prefix, limit) {
    const { locks, more } = yield* findLocks(reading, prefix, limit);
    const listed = locks.map(({ name, contenders, waiting, heldFrom }) => ({
      name: shown(name),
      waiting,
      contenders: contenders.map(({ lease, revision, value }, place) => ({
        lease: String(lease),
        revision,
        value,
        since: place === 0 ? ageOf('revision', heldFrom.revision, heldFrom.isExact) : ageOf('revision', revision),
        renewal: activity.renewalOf(reading.contents.leases.get(lease)),
      })),
    }));
    return { learner, locks: listed, more };
  });

  serveLook<Query, ListLeasesResponse>(context, 'ListLeases', 'list_leases', function* (reading, prefix, limit) {
    const { found, more } = yield* findLeases(reading, prefix, limit);
    const leases = found.map(({ lease, keys }) => ({
      id: String(lease.id),
      ttl_seconds: lease.ttlSeconds,
      remaining_ms: Math.floor(database.remainingMs(lease.id)),
      since: ageOf('slot', lease.grantedSlot),
      renewal: activity.renewalOf(lease),
      key_count: lease.keys.size,
      keys: keys.map(shown),
    }));
    return { learner, leases, more };
  });

  serveLook(context, 'MeasureKeys', 'measure_keys', measure);
  router.unary<ListClientsRequest__Output, ListClientsResponse>(`${SERVICE}/ListClients`, 'list_clients', ({ limit }) =>
    listClients(context, limitOf(limit)),
  );
  router.unary<object, ListSlowRequestsResponse>(`${SERVICE}/ListSlowRequests`, 'list_slow_requests', () => ({
    learner,
    ...activity.slowRequests(),
  }));
}

/** Serves a method that goes through the keys under a prefix, taking turns with the other long reads. */
function serveLook<Request extends Query, Response>(
  { router, door, replica, database, commands }: ClientContext,
  name: string,
  operation: string,
  look: Look<Request, Response>,
): void {
  const method = publicMethod<Request, Response>(`${SERVICE}/${name}`);
  router.rawUnary(`${SERVICE}/${name}`, operation, async (bytes, call) => {
    const request = decodeRequest(method, bytes);
    if (!request.stale) await replica.barrier(call.timeoutMs);
    if (database.incompleteness) throw database.incompleteness;
    const prefix = request.prefix.toString('latin1');
    const { key, rangeEnd } = keysUnder(prefix);
    door.check(call, (rights) => rights.may('read', key, rangeEnd));
    return commands.answer(function* (reading): Work {
      reading.out.raw(method.responseSerialize(yield* look(reading, prefix, limitOf(request.limit), request)));
    }, call);
  });
}

function followTime({ database, replica }: ClientContext): Timeline {
  const point = (): Point => ({ slot: database.machine.position.slot, revision: database.contents.keys.revision });
  const timeline = new Timeline(database.host, point());
  const reach = (): void => timeline.reach(database.machine.slot, database.contents.keys.revision, !replica.caughtUp);
  database.on('keys', reach).on('leases', reach);
  database.on('replaced', () => timeline.restartAt(point()));
  return timeline;
}

function* measure(
  reading: Applying,
  prefix: string,
  limit: number,
  request: MeasureKeysRequest__Output,
): Work<MeasureKeysResponse> {
  const separator = request.separator.toString('latin1') || '/';
  const depth = Math.min(request.depth || 1, MAX_DEPTH);
  const { groups, total } = yield* measureKeys(reading, { prefix, separator, depth, limit });
  const encode = (usage: Usage): MeasureKeysResponse['total'] & object => ({
    prefix: shown(usage.prefix),
    keys: usage.keys,
    live_bytes: usage.liveBytes,
    history_bytes: usage.historyBytes,
  });
  return { groups: groups.map(encode), total: encode(total) };
}

function listClients({ connections, database, replica }: ClientContext, limit: number): ListClientsResponse {
  const open = connections.all().map((connection) => {
    const { bytesRead, bytesWritten } = connection.socket;
    return { connection, bytesRead, bytesWritten };
  });
  const busiest = new Best<(typeof open)[number]>(limit, ({ bytesRead, bytesWritten }) => bytesRead + bytesWritten);
  for (const each of open) busiest.offer(each);
  const clients = busiest.result().map(({ connection: { name, calls, usage }, bytesRead, bytesWritten }) => ({
    origin: { address: usage.address, user: usage.user, agent: usage.agent },
    connected_ms: Math.floor(performance.now() - usage.sinceMs),
    requests: usage.requests,
    errors: usage.errors,
    request_ms: Math.round(usage.requestMs),
    received_bytes: bytesRead,
    sent_bytes: bytesWritten,
    open_calls: calls,
    watches: database.watches.heldBy(name),
  }));
  return { learner: replica.name, clients, total: open.length };
}
