import TinyQueue from 'tinyqueue';
import { etcdError } from '../../../../lib/public/errors.js';
import { type Operation, SORT_ORDER, SORT_TARGET, type TxnRequest } from './requests.js';

/** Refuses what is wrong with a request whatever the store holds, with etcd's errors in etcd's order. */
export function validate(request: Operation, maxOperations: number): void {
  validateOperation(request, maxOperations);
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

/** `turn` orders the writes of a branch: its own deletions, its nested transactions one by one, then its own puts. */
interface Writes {
  puts: Map<string, number>;
  deletes: { key: string; end: string; turn: number }[];
}

/**
 * What a branch may write. Fails if it could put a key twice, or put one that it deletes. As in etcd, a deletion with
 * no upper end is not held against a put, nor is one in a later nested transaction.
 */
function writesOf(branch: Operation[]): Writes {
  const writes: Writes = { puts: new Map(), deletes: [] };
  const { puts, deletes } = writes;
  const add = (key: string, turn: number): void => {
    if (puts.has(key)) throw etcdError('duplicateKey');
    puts.set(key, turn);
  };
  branch.forEach((operation, turn) => {
    if (operation.kind === 'put') add(operation.key, branch.length);
    else if (operation.kind === 'delete') {
      deletes.push({ key: operation.key, end: operation.rangeEnd || `${operation.key}\0`, turn: -1 });
    } else if (operation.kind === 'txn') {
      const [success, failure] = [writesOf(operation.success), writesOf(operation.failure)];
      // Only one of the two runs, so they may put the same key.
      for (const key of new Set([...success.puts.keys(), ...failure.puts.keys()])) add(key, turn);
      for (const { key, end } of success.deletes.concat(failure.deletes)) deletes.push({ key, end, turn });
    }
  });
  if (deletes.length > 0 && puts.size > 0 && putsWhatItDeleted(writes)) throw etcdError('duplicateKey');
  return writes;
}

/** One pass in key order, since a transaction may have many thousands of each. */
function putsWhatItDeleted({ puts, deletes }: Writes): boolean {
  const ahead = new TinyQueue([...deletes], (a, b) => (a.key < b.key ? -1 : 1));
  const begun = new TinyQueue<Writes['deletes'][number]>([], (a, b) => a.turn - b.turn);
  return [...puts.keys()].sort().some((key) => {
    for (let next = ahead.peek(); next !== undefined && next.key <= key; next = ahead.peek()) {
      ahead.pop();
      begun.push(next);
    }
    for (let first = begun.peek(); first !== undefined; first = begun.peek()) {
      if (first.end > key) return first.turn < (puts.get(key) as number);
      begun.pop();
    }
    return false;
  });
}
