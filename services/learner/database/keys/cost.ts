import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { KeySpace } from './key-space.js';
import { visitsAll } from './range.js';
import type { RangeRequest, TxnRequest } from './requests.js';

/** The reads of one transaction in the log may look at this many keys, or at each twice if that is more. */
const MAX_VISITS = 2_000_000;
/** A count mostly takes whole leaves of the index. */
const KEYS_PER_COUNT = 64;

/** Every write waits behind a transaction, so one that reads the store over and over must not enter the log. */
export function screenReads(keys: KeySpace, txn: TxnRequest): void {
  const visits = visitsOf(keys, txn);
  if (visits <= MAX_VISITS || visits <= 2 * keys.index.span({ key: '', rangeEnd: '\0' })) return;
  throw new RpcError(
    Code.OUT_OF_RANGE,
    `the ranges and comparisons of this transaction would look at up to ${Math.round(visits)} keys while all writes wait: read in a request of its own, and compare revisions`,
  );
}

function visitsOf(keys: KeySpace, { compare, success, failure }: TxnRequest): number {
  const branches = [success, failure].map((branch) => {
    let visits = 0;
    for (const step of branch) {
      if (step.kind === 'txn') visits += visitsOf(keys, step);
      else if (step.kind === 'range') visits += visitsOfRange(keys, step);
      else if (step.kind === 'delete') visits += keys.index.span(step) / KEYS_PER_COUNT;
    }
    return visits;
  });
  return compare.reduce((sum, range) => sum + keys.index.span(range), Math.max(...branches));
}

function visitsOfRange({ index }: KeySpace, request: RangeRequest): number {
  const span = index.span(request);
  if (request.revision > 0 || visitsAll(request)) return span;
  return Math.min(span, Math.max(request.limit, 0)) + span / KEYS_PER_COUNT;
}
