import type { WatchRequest__Output } from '../../../../generated/public/etcdserverpb/WatchRequest.js';
import { Code } from '../../../../lib/runtime/rpc-error.js';
import type { KeyRange } from '../../database/keys/key-index.js';
import { anyUser } from '../../database/users/users.js';
import type { Call } from '../port/call.js';
import type { ClientContext } from '../port/context.js';

/** etcd's clients compare the reason with the whole text that Go makes of a status. */
const GO_NAMES: Record<number, string> = {
  [Code.INVALID_ARGUMENT]: 'InvalidArgument',
  [Code.PERMISSION_DENIED]: 'PermissionDenied',
  [Code.UNAUTHENTICATED]: 'Unauthenticated',
};

/** Judges the requests of one watch stream. As in etcd, a watch is refused in a response, and its stream goes on. */
export class WatchRights {
  private turn: Promise<void> | undefined;

  constructor(
    private readonly context: ClientContext,
    private readonly call: Call,
  ) {}

  /** Empty if the caller may watch the range. */
  readonly refusal = ({ key, rangeEnd }: KeyRange): string => {
    const error = this.context.door.refusal(this.call, (rights) => rights.may('read', key || '\0', rangeEnd));
    return error === undefined ? '' : `rpc error: code = ${GO_NAMES[error.code]} desc = ${error.message}`;
  };

  /** What a request waits for. The learner catches up before it refuses a watch, and later requests keep their order. */
  turnOf({ create_request: watch, progress_request }: WatchRequest__Output): Promise<void> | undefined {
    const { door, replica } = this.context;
    if (progress_request) door.check(this.call, anyUser);
    const range = watch && { key: watch.key.toString('latin1'), rangeEnd: watch.range_end.toString('latin1') };
    if (range && this.refusal(range) !== '' && replica.hasLeader) {
      this.turn = Promise.all([this.turn, replica.barrier(this.call.timeoutMs)]).then(() => undefined);
    }
    return this.turn;
  }
}
