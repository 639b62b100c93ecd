import { status } from '@grpc/grpc-js';
import type { Compare } from '../../../../../generated/public/etcdserverpb/Compare.js';
import type { LeaseGrantRequest } from '../../../../../generated/public/etcdserverpb/LeaseGrantRequest.js';
import type { LeaseGrantResponse__Output } from '../../../../../generated/public/etcdserverpb/LeaseGrantResponse.js';
import type { RangeRequest } from '../../../../../generated/public/etcdserverpb/RangeRequest.js';
import type { RequestOp } from '../../../../../generated/public/etcdserverpb/RequestOp.js';
import type { TxnRequest } from '../../../../../generated/public/etcdserverpb/TxnRequest.js';
import type { TxnResponse__Output } from '../../../../../generated/public/etcdserverpb/TxnResponse.js';
import type { KeyValue__Output } from '../../../../../generated/public/mvccpb/KeyValue.js';
import { afterAChange } from '../../../../../lib/public/errors.js';
import { publicMethod } from '../../../../../lib/public/protos.js';
import { RpcError } from '../../../../../lib/runtime/rpc-error.js';
import { alteredCall, type Call } from '../../port/call.js';
import type { ClientContext } from '../../port/context.js';
import { nextEvents } from './next-events.js';

// The recipe of etcd's libraries, and of Synod's. Each contender puts the key `<name>/<its lease id in hex>`, and the
// key with the lowest create revision holds the lock.

const TXN = publicMethod<TxnRequest, TxnResponse__Output>('etcdserverpb.KV/Txn');
const GRANT = publicMethod<LeaseGrantRequest, LeaseGrantResponse__Output>('etcdserverpb.Lease/LeaseGrant');
/** Of the lease for a contender that brings none. */
const DEFAULT_TTL_SECONDS = 60;
const LEAVE_RETRY_MS = 500;
const OLDEST = { sort_target: 'CREATE', sort_order: 'ASCEND', limit: 1 } as const;
const NEWEST = { ...OLDEST, sort_order: 'DESCEND' } as const;

export interface Outcome {
  revision: number;
  succeeded: boolean;
  /** For each operation, the first key that it found. */
  found: (KeyValue__Output | undefined)[];
}

export interface Holder {
  key: Buffer;
  lease: string;
  createRevision: string;
  /** The store's, when the lock was found to be held. */
  revision: number;
}

export function createdAt(key: Buffer, revision: string): Compare {
  return { key, target: 'CREATE', create_revision: revision };
}

export function contendersFor(name: Buffer): { key: Buffer; range_end: Buffer } {
  return { key: Buffer.concat([name, Buffer.from('/')]), range_end: Buffer.concat([name, Buffer.from('0')]) };
}

/** The queues of locks and elections, as one caller may read and change them. */
export class Queues {
  private readonly call: Call;

  constructor(
    private readonly context: ClientContext,
    call: Call,
  ) {
    // An election does not end a wait. Nor do results count against the limits for all of it: they are not sent on.
    this.call = alteredCall(call, { needsLeader: false, afterReply: (release) => release() });
  }

  async write(compare: Compare[], ...success: RequestOp[]): Promise<Outcome> {
    return outcomeOf(await this.context.commands.write('txn', TXN.requestSerialize({ compare, success }), this.call));
  }

  /** Finds the holder. */
  first(name: Buffer): Promise<Outcome> {
    return this.read([], { ...contendersFor(name), ...OLDEST });
  }

  /** Joins the queue, and waits to be its first. It leaves again if the wait ends in any other way. */
  async acquire(name: Buffer, leaseOrNone: string, value: Buffer): Promise<Holder> {
    const signal = this.call.cancellation();
    const lease = leaseOrNone === '0' ? await this.grant() : leaseOrNone;
    const contenders = contendersFor(name);
    const key = Buffer.concat([contenders.key, Buffer.from(BigInt(lease).toString(16))]);
    const joined = await this.write(
      [],
      { request_put: { key, value, lease } },
      { request_range: { key, keys_only: true } },
      { request_range: { ...contenders, ...OLDEST, keys_only: true } },
    );
    const [, own, first] = joined.found as KeyValue__Output[];
    const { create_revision: createRevision, mod_revision } = own as KeyValue__Output;
    const holder = { key, lease, createRevision, revision: joined.revision };
    const isFirst = first?.create_revision === createRevision;
    const heldBefore = isFirst && createRevision !== mod_revision;
    try {
      if (!isFirst) holder.revision = await this.waitForTurn(name, holder, signal);
      if (!heldBefore) signal.throwIfAborted();
      return holder;
    } catch (error) {
      await this.leave(key, mod_revision);
      throw afterAChange(error);
    }
  }

  /** A key that stayed would hold the lock for nobody. So after an outage this goes on trying, behind the caller's back. */
  private async leave(key: Buffer, mod_revision: string): Promise<void> {
    try {
      // A retry puts the key again, so that this cannot take the lock from it however late it applies.
      await this.write([{ key, target: 'MOD', mod_revision }], { request_delete_range: { key } });
    } catch (error) {
      if ((error as RpcError).code !== status.UNAVAILABLE || this.context.closing.aborted) return;
      setTimeout(() => this.leave(key, mod_revision), LEAVE_RETRY_MS).unref();
    }
  }

  /** Each contender watches only the one just ahead of it, so a release wakes one. */
  private async waitForTurn(name: Buffer, { key, createRevision }: Holder, signal: AbortSignal): Promise<number> {
    const nearestAhead = { ...NEWEST, max_create_revision: Number(createRevision) - 1, keys_only: true };
    for (;;) {
      const { succeeded, revision, found } = await this.read([createdAt(key, createRevision)], {
        ...contendersFor(name),
        ...nearestAhead,
      });
      if (!succeeded) throw new RpcError(status.UNKNOWN, 'mutex: session is expired');
      const [ahead] = found;
      if (ahead === undefined) return revision;
      const deletions = [ahead.key, key].map((each) => ({ key: each, filters: ['NOPUT' as const] }));
      await nextEvents(this.context, this.call, { watches: deletions, after: revision, signal });
    }
  }

  private async read(compare: Compare[], request_range: RangeRequest): Promise<Outcome> {
    const request = TXN.requestSerialize({ compare, success: [{ request_range }] });
    return outcomeOf(await this.context.commands.read('txn', request, false, this.call));
  }

  private async grant(): Promise<string> {
    const request = GRANT.requestSerialize({ TTL: DEFAULT_TTL_SECONDS });
    return GRANT.responseDeserialize(await this.context.commands.write('lease_grant', request, this.call)).ID;
  }
}

function outcomeOf(response: Buffer): Outcome {
  const { header, succeeded, responses } = TXN.responseDeserialize(response);
  return { revision: Number(header?.revision), succeeded, found: responses.map((each) => each.response_range?.kvs[0]) };
}
