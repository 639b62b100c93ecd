import type { Event } from '../../generated/public/mvccpb/Event.js';
import { Value } from '../bytes.js';
import { type KeyValue, keyValueOf } from '../kv.js';
import { type Decoded, present } from '../transport/wire.js';

/** `mvccpb.Event.EventType.DELETE` */
const DELETE = 1;

/** A change to a key. The value of a deletion is empty. */
export class WatchEvent extends Value {
  readonly key: Buffer;
  readonly revision: number;

  constructor(
    readonly type: 'put' | 'delete',
    /** The new version. For a deletion, only its key and `modRevision` are set. */
    readonly entry: KeyValue,
    readonly previous: KeyValue | undefined,
  ) {
    super(entry.value);
    this.key = entry.key;
    this.revision = entry.modRevision;
  }
}

export function eventOf({ type, kv, prev_kv }: Decoded<Event>): WatchEvent {
  const previous = prev_kv === null ? undefined : keyValueOf(prev_kv);
  return new WatchEvent(type === DELETE ? 'delete' : 'put', keyValueOf(present(kv)), previous);
}
