import { etcdError } from '../../../../lib/public/errors.js';
import type { ResultWriter } from '../commands/result-writer.js';
import type { Contents } from '../contents.js';
import type { KeySpace } from './key-space.js';
import { writeRange } from './range.js';
import {
  COMPARE_RESULT,
  COMPARE_TARGET,
  type Compare,
  type DeleteRequest,
  type Operation,
  type PutRequest,
  type TxnRequest,
} from './requests.js';
import type { Version } from './version.js';

/** Field numbers in a `ResponseOp`. */
const RESPONSE_FIELD = { range: 1, put: 2, delete: 3, txn: 4, none: 0 } as const;

/** For each transaction on the way, whether its comparisons hold. */
type Path = Map<TxnRequest, boolean>;

/**
 * Runs one valid request of etcd's KV service and writes the fields of its response. Writes are left staged.
 * `full`: there is no room, so a request that would put a key fails.
 */
export function runOperation(contents: Contents, request: Operation, full: boolean, out: ResultWriter): void {
  const { keys } = contents;
  if (request.kind === 'txn') {
    runTxn(contents, request, full, out);
  } else if (request.kind === 'put') {
    if (full) throw etcdError('noSpace');
    checkLease(contents, request);
    put(keys, request, out);
  } else if (request.kind === 'range') {
    keys.checkRevision(request.revision);
    writeRange(keys, request, out);
  } else if (request.kind === 'delete') {
    deleteRange(keys, request, out);
  }
}

function runTxn(contents: Contents, request: TxnRequest, full: boolean, out: ResultWriter): void {
  const { keys } = contents;
  const path: Path = new Map();
  const steps: Operation[] = [];
  choosePath(keys, request, path, steps);
  for (const step of steps) {
    if (step.kind !== 'put') continue;
    if (full) throw etcdError('noSpace');
    if (step.ignoreValue || step.ignoreLease) existing(keys, step);
    checkLease(contents, step);
  }
  for (const step of steps) if (step.kind === 'range') keys.checkRevision(step.revision);
  // The header comes first, so whether there will be a new revision has to be known beforehand.
  const changes = steps.some(
    (step) => step.kind === 'put' || (step.kind === 'delete' && keys.index.count(step, keys.revision) > 0),
  );
  out.header(changes ? keys.revision + 1 : keys.revision);
  runBranch(keys, request, path, out);
}

function choosePath(keys: KeySpace, request: TxnRequest, path: Path, steps: Operation[]): void {
  const succeeded = request.compare.every((compare) => holds(keys, compare));
  path.set(request, succeeded);
  for (const operation of succeeded ? request.success : request.failure) {
    if (operation.kind === 'txn') choosePath(keys, operation, path, steps);
    else steps.push(operation);
  }
}

function runBranch(keys: KeySpace, request: TxnRequest, path: Path, out: ResultWriter): void {
  const succeeded = path.get(request) === true;
  out.bool(2, succeeded);
  for (const operation of succeeded ? request.success : request.failure) {
    const responseOp = out.open(3);
    const response = out.open(RESPONSE_FIELD[operation.kind]);
    if (operation.kind === 'range') writeRange(keys, operation, out);
    else if (operation.kind === 'put') put(keys, operation, out);
    else if (operation.kind === 'delete') deleteRange(keys, operation, out);
    else if (operation.kind === 'txn') runBranch(keys, operation, path, out.header(0));
    out.close(response).close(responseOp);
  }
}

function holds(keys: KeySpace, compare: Compare): boolean {
  let verdict: boolean | undefined;
  keys.index.scan(compare, keys.revision, false, (version) => {
    verdict = holdsFor(keys, compare, version);
    return verdict;
  });
  return verdict ?? (compare.target !== COMPARE_TARGET.value && holdsFor(keys, compare, undefined));
}

function holdsFor(keys: KeySpace, { target, result, number, value }: Compare, version: Version | undefined): boolean {
  const against = (actual: number | bigint = 0): number => (actual < number ? -1 : actual > number ? 1 : 0);
  let order = 0;
  if (target === COMPARE_TARGET.version) order = against(version?.version);
  else if (target === COMPARE_TARGET.create) order = against(version?.createRevision);
  else if (target === COMPARE_TARGET.mod) order = against(version?.modRevision);
  else if (target === COMPARE_TARGET.lease) order = against(version?.lease);
  else if (target === COMPARE_TARGET.value && version !== undefined) order = keys.value(version).compare(value);
  if (result === COMPARE_RESULT.equal) return order === 0;
  if (result === COMPARE_RESULT.notEqual) return order !== 0;
  if (result === COMPARE_RESULT.greater) return order > 0;
  return result !== COMPARE_RESULT.less || order < 0;
}

function checkLease({ leases }: Contents, { lease }: PutRequest): void {
  if (lease !== 0n && leases.get(lease) === undefined) throw etcdError('leaseNotFound');
}

function existing(keys: KeySpace, { key }: PutRequest): Version {
  const version = keys.get(key);
  if (version === undefined) throw etcdError('keyNotFound');
  return version;
}

function put(keys: KeySpace, request: PutRequest, out: ResultWriter): void {
  const value = request.ignoreValue ? keys.value(existing(keys, request)) : request.value;
  const lease = request.ignoreLease ? existing(keys, request).lease : request.lease;
  const { older } = keys.put(request.key, value, lease);
  out.header(keys.visibleRevision);
  if (request.prevKv && older?.deleted === false) out.bytes(2, keys.keyValue(older)).count(older.size);
}

function deleteRange(keys: KeySpace, request: DeleteRequest, out: ResultWriter): void {
  const doomed: Version[] = [];
  keys.index.scan(request, keys.visibleRevision, false, (version) => doomed.push(version) > 0);
  for (const { key } of doomed) keys.delete(key);
  out.header(keys.visibleRevision).uint(2, doomed.length);
  if (request.prevKv) for (const version of doomed) out.bytes(3, keys.keyValue(version)).count(version.size);
}
