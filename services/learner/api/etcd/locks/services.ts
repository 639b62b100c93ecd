import { status } from '@grpc/grpc-js';
import type { KeyValue__Output } from '../../../../../generated/public/mvccpb/KeyValue.js';
import type { CampaignRequest__Output } from '../../../../../generated/public/v3electionpb/CampaignRequest.js';
import type { LeaderKey__Output } from '../../../../../generated/public/v3electionpb/LeaderKey.js';
import type { LeaderRequest__Output } from '../../../../../generated/public/v3electionpb/LeaderRequest.js';
import type { ProclaimRequest__Output } from '../../../../../generated/public/v3electionpb/ProclaimRequest.js';
import type { ResignRequest__Output } from '../../../../../generated/public/v3electionpb/ResignRequest.js';
import type { LockRequest__Output } from '../../../../../generated/public/v3lockpb/LockRequest.js';
import type { UnlockRequest__Output } from '../../../../../generated/public/v3lockpb/UnlockRequest.js';
import { publicMethod } from '../../../../../lib/public/protos.js';
import { RpcError } from '../../../../../lib/runtime/rpc-error.js';
import type { Call } from '../../port/call.js';
import type { ClientContext } from '../../port/context.js';
import { decodeRequest } from '../../port/router.js';
import { Headers } from '../header.js';
import { LeaderGuard } from '../leader-guard.js';
import { nextEvents } from './next-events.js';
import { contendersFor, createdAt, Queues } from './queue.js';

const LOCK = 'v3lockpb.Lock';
const ELECTION = 'v3electionpb.Election';
const NO_BYTES = Buffer.alloc(0);

/** The fields of a response, and the revision for its header. */
type Answer = { revision: number } & Record<string, unknown>;

/** etcd's Lock and Election services. They run ordinary commands in the caller's name. */
export function serveLocks(context: ClientContext): void {
  const { router, replica } = context;
  const headers = new Headers(replica);
  const encode = (path: string, { revision, ...fields }: Answer): Buffer =>
    headers.begin(revision).raw(publicMethod(path).responseSerialize(fields)).view();
  const serve = <Request>(
    path: string,
    operation: string,
    handle: (request: Request, queues: Queues) => Promise<Answer>,
    waits?: 'waits',
  ): void => {
    const method = publicMethod<Request, unknown>(path);
    const answer = async (request: Buffer, call: Call): Promise<Buffer> =>
      encode(path, await handle(decodeRequest(method, request), new Queues(context, call)));
    router.rawUnary(path, operation, answer, waits);
  };

  serve(`${LOCK}/Lock`, 'lock', lock, 'waits');
  serve(`${LOCK}/Unlock`, 'unlock', unlock);
  serve(`${ELECTION}/Campaign`, 'lock', campaign, 'waits');
  serve(`${ELECTION}/Proclaim`, 'proclaim', proclaim);
  serve(`${ELECTION}/Leader`, 'election_leader', findLeader);
  serve(`${ELECTION}/Resign`, 'unlock', resign);

  const guard = new LeaderGuard(context);
  const path = `${ELECTION}/Observe`;
  router.stream(path, 'observe', async (stream, { request = NO_BYTES }, call) => {
    const { name } = decodeRequest(publicMethod<LeaderRequest__Output, unknown>(path), request);
    await guard.admit(stream, call);
    for await (const answer of observe(context, call, name)) await stream.send(encode(path, answer));
  });
}

async function lock({ name, lease }: LockRequest__Output, queues: Queues): Promise<Answer> {
  const { revision, key } = await queues.acquire(name, lease, NO_BYTES);
  return { revision, key };
}

async function unlock({ key }: UnlockRequest__Output, queues: Queues): Promise<Answer> {
  const { revision } = await queues.write([], { request_delete_range: { key } });
  return { revision };
}

async function campaign({ name, lease: given, value }: CampaignRequest__Output, queues: Queues): Promise<Answer> {
  const { revision, key, lease, createRevision } = await queues.acquire(name, given, value);
  return { revision, leader: { name, key, lease, rev: createRevision } };
}

async function proclaim({ leader, value }: ProclaimRequest__Output, queues: Queues): Promise<Answer> {
  const { key, rev, lease } = required(leader);
  const request_put = { key, value, lease, ignore_lease: lease === '0' };
  const { succeeded, revision } = await queues.write([createdAt(key, rev)], { request_put });
  if (!succeeded) throw electionError('election: not leader');
  return { revision };
}

async function findLeader({ name }: LeaderRequest__Output, queues: Queues): Promise<Answer> {
  const { revision, found } = await queues.first(name);
  if (found[0] === undefined) throw electionError('election: no leader');
  return { revision, kv: found[0] };
}

async function resign({ leader }: ResignRequest__Output, queues: Queues): Promise<Answer> {
  const { key, rev } = required(leader);
  const { revision } = await queues.write([createdAt(key, rev)], { request_delete_range: { key } });
  return { revision };
}

/** Follows one leader through all its values, and then looks for the next. */
async function* observe(context: ClientContext, call: Call, name: Buffer): AsyncGenerator<Answer> {
  const queues = new Queues(context, call);
  const signal = call.cancellation();
  let shown: KeyValue__Output | undefined;
  for (;;) {
    const { revision, found } = await queues.first(name);
    let [leader] = found;
    if (leader !== undefined && leader.mod_revision !== shown?.mod_revision) yield { revision, kv: leader };
    for (let after = revision, reigns = true; reigns; ) {
      const watches = [leader ? { key: leader.key } : contendersFor(name)];
      const events = await nextEvents(context, call, { watches, after, signal });
      reigns = events.length > 0;
      for (const { type, kv } of events) {
        if (!reigns || kv === null || !kv.key.equals(leader?.key ?? kv.key)) continue;
        reigns = type === 'PUT';
        if (!reigns) continue;
        [leader, after] = [kv, Number(kv.mod_revision)];
        yield { revision: after, kv };
      }
    }
    shown = leader;
  }
}

function required(leader: LeaderKey__Output | null): LeaderKey__Output {
  if (leader === null) throw electionError('"leader" field must be provided');
  return leader;
}

/** Clients match these texts, which etcd sends with this code. */
function electionError(text: string): RpcError {
  return new RpcError(status.UNKNOWN, text);
}
