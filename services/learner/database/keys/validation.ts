import { etcdError } from '../../../../lib/public/errors.js';
import { MAX_TXN_OPERATIONS } from '../../../../lib/public/limits.js';
import { type DeleteRequest, type Operation, SORT_ORDER, SORT_TARGET, type TxnRequest } from './requests.js';

/** Refuses what is wrong with a request whatever the store holds, with etcd's errors in etcd's order. */
export function validate(request: Operation): void {
  validateOperation(request, MAX_TXN_OPERATIONS);
  if (request.kind !== 'txn') return;
  writesOf(request.success);
  writesOf(request.failure);
}

function validateOperation(operation: Operation, allowed: number): void {
  if (operation.kind === 'none') throw etcdError('keyNotFound');
  if (operation.kind === 'txn') {
    validateTxn(operation, allowed);
    return;
  }
  if (operation.key === '') throw etcdError('emptyKey');
  if (operation.kind === 'put') {
    if (operation.ignoreValue && operation.value.length > 0) throw etcdError('valueProvided');
    if (operation.ignoreLease && operation.lease !== 0n) throw etcdError('leaseProvided');
  } else if (operation.kind === 'range') {
    const { sortOrder, sortTarget } = operation;
    if (sortOrder < 0 || sortOrder > SORT_ORDER.descend || sortTarget < 0 || sortTarget > SORT_TARGET.value) {
      throw etcdError('invalidSortOption');
    }
  }
}

function validateTxn({ compare, success, failure }: TxnRequest, allowed: number): void {
  const used = Math.max(compare.length, success.length, failure.length);
  if (used > allowed) throw etcdError('tooManyOperations');
  if (compare.some(({ key }) => key === '')) throw etcdError('emptyKey');
  for (const operation of [...success, ...failure]) validateOperation(operation, allowed - used);
}

interface Writes {
  puts: Set<string>;
  deletes: DeleteRequest[];
}

/**
 * What a branch may write. Fails if it could put a key twice, or put one that it deletes. As in etcd, a deletion with
 * no upper end is not held against a put, nor is one in a later nested transaction.
 */
function writesOf(branch: Operation[]): Writes {
  const puts = new Set<string>();
  let deletes = branch.filter((operation) => operation.kind === 'delete');
  const add = (put: string): void => {
    const deleted = deletes.some(({ key, rangeEnd }) => (rangeEnd === '' ? put === key : put >= key && put < rangeEnd));
    if (deleted || puts.has(put)) throw etcdError('duplicateKey');
    puts.add(put);
  };
  for (const operation of branch) {
    if (operation.kind !== 'txn') continue;
    const success = writesOf(operation.success);
    const failure = writesOf(operation.failure);
    // Only one of the two runs, so they may put the same key.
    for (const put of new Set([...success.puts, ...failure.puts])) add(put);
    deletes = deletes.concat(success.deletes, failure.deletes);
  }
  for (const operation of branch) if (operation.kind === 'put') add(operation.key);
  return { puts, deletes };
}
