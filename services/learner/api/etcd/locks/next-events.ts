import { status } from '@grpc/grpc-js';
import type { WatchCreateRequest } from '../../../../../generated/public/etcdserverpb/WatchCreateRequest.js';
import type { WatchRequest__Output } from '../../../../../generated/public/etcdserverpb/WatchRequest.js';
import type { WatchResponse__Output } from '../../../../../generated/public/etcdserverpb/WatchResponse.js';
import type { Event__Output } from '../../../../../generated/public/mvccpb/Event.js';
import { MAX_MESSAGE_BYTES } from '../../../../../lib/public/limits.js';
import { publicCodec } from '../../../../../lib/public/protos.js';
import { WireWriter } from '../../../../../lib/public/wire-writer.js';
import { RpcError } from '../../../../../lib/runtime/rpc-error.js';
import type { Need } from '../../../database/users/users.js';
import type { WatchReply } from '../../../database/watch/outbox.js';
import type { Call } from '../../port/call.js';
import type { ClientContext } from '../../port/context.js';

const REQUEST = publicCodec<object, WatchRequest__Output>('etcdserverpb.WatchRequest');
const RESPONSE = publicCodec<object, WatchResponse__Output>('etcdserverpb.WatchResponse');
const NO_HEADERS = { begin: (): WireWriter => new WireWriter() };

interface Wanted {
  watches: WatchCreateRequest[];
  /** A revision. */
  after: number;
  signal: AbortSignal;
}

/** Waits for the first events of any of these watches. Gives none if they are very large, or the history has lost some. */
export async function nextEvents(
  { database, door }: ClientContext,
  call: Call,
  { watches, after, signal }: Wanted,
): Promise<Event__Output[]> {
  signal.throwIfAborted();
  const text = (bytes: WatchCreateRequest['key']): string => Buffer.from(bytes ?? '').toString('latin1');
  const mayWatch: Need = (rights) =>
    watches.every(({ key, range_end }) => rights.may('read', text(key), text(range_end)));
  let close = (): void => {};
  return new Promise<Event__Output[]>((resolve, reject) => {
    const send = (response: WatchReply, sent: () => void): void => {
      queueMicrotask(sent);
      if (!Buffer.isBuffer(response) && response.bytes > MAX_MESSAGE_BYTES) {
        resolve([]);
        return;
      }
      const whole = Buffer.isBuffer(response) ? response : Buffer.concat([...response.pieces]);
      const { events, created, canceled, cancel_reason } = RESPONSE.decode(whole);
      if (created && canceled) reject(new RpcError(status.RESOURCE_EXHAUSTED, cancel_reason));
      else if (canceled || events.length > 0) resolve(events);
    };
    const letGo = door.hold(call, mayWatch, reject);
    const stream = database.watches.open({ connection: call.connection, headers: NO_HEADERS, send, fail: reject });
    const onAbort = (): void => reject(signal.reason);
    signal.addEventListener('abort', onAbort);
    close = (): void => {
      signal.removeEventListener('abort', onAbort);
      letGo();
      stream.close();
    };
    for (const watch of watches) {
      const create_request = { ...watch, start_revision: after + 1 };
      stream.handle(REQUEST.decode(REQUEST.encode({ create_request })), () => {});
    }
  }).finally(() => close());
}
