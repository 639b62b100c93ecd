import { etcdError } from '../../../../lib/public/errors.js';
import { unitsFor, type Work } from '../../core/work.js';
import type { Applying } from '../commands/command.js';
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

/** What an operation or a comparison costs besides its data. */
const STEP_UNITS = 16;

/** For each transaction on the way, whether its comparisons hold. */
type Path = Map<TxnRequest, boolean>;

/** Runs one valid request of etcd's KV service and writes the fields of its response. Writes are left staged. */
export function runOperation(applying: Applying, request: Operation): Work | undefined {
  if (request.kind === 'txn') return runTxn(applying, request);
  if (request.kind === 'put') {
    if (applying.keysFull) throw etcdError('noSpace');
    checkLease(applying, request);
  } else if (request.kind === 'range') {
    applying.contents.keys.checkRevision(request.revision);
  }
  return runStep(applying, request);
}

function runStep(applying: Applying, step: Operation): Work | undefined {
  if (step.kind === 'range') return writeRange(applying, step);
  if (step.kind === 'delete') return step.rangeEnd === '' ? deleteOne(applying, step) : deleteRange(applying, step);
  if (step.kind === 'put') put(applying, step);
  return undefined;
}

function* runTxn(applying: Applying, request: TxnRequest): Work {
  const { contents, revision, out, pace } = applying;
  const { keys } = contents;
  const path: Path = new Map();
  const steps: Operation[] = [];
  yield* choosePath(applying, request, path, steps);
  // The header comes first, so whether there will be a new revision has to be known beforehand.
  let changes = steps.some(({ kind }) => kind === 'put');
  if (changes && applying.keysFull) throw etcdError('noSpace');
  checkSteps(applying, steps);
  for (const step of steps) if (step.kind === 'delete') changes ||= (yield* keys.index.count(step, revision, pace)) > 0;
  out.header(changes ? revision + 1 : revision);
  yield* runBranch(applying, request, path);
}

/**
 * Of several faults, etcd 3.7 names the first step's, and a put's lease before its key.
 * Level 1 names the puts' before the ranges', and a put's key before its lease.
 */
function checkSteps(applying: Applying, steps: Operation[]): void {
  const { contents, level, revision } = applying;
  const rangesLast = (a: Operation, b: Operation): number => Number(a.kind === 'range') - Number(b.kind === 'range');
  for (const step of level >= 2 ? steps : steps.toSorted(rangesLast)) {
    if (step.kind === 'range') contents.keys.checkRevision(step.revision, revision);
    if (step.kind !== 'put') continue;
    if (level >= 2) checkLease(applying, step);
    if (step.ignoreValue || step.ignoreLease) existing(applying, step);
    if (level < 2) checkLease(applying, step);
  }
}

function* choosePath(applying: Applying, request: TxnRequest, path: Path, steps: Operation[]): Work {
  let succeeded = true;
  for (const compare of request.compare) {
    succeeded &&= compare.rangeEnd === '' ? holdsForOne(applying, compare) : yield* holdsForAll(applying, compare);
    if (applying.pace.spend(STEP_UNITS + unitsFor(compare.value.length))) yield;
  }
  path.set(request, succeeded);
  for (const operation of succeeded ? request.success : request.failure) {
    if (operation.kind === 'txn') yield* choosePath(applying, operation, path, steps);
    else steps.push(operation);
  }
}

function* runBranch(applying: Applying, request: TxnRequest, path: Path): Work {
  const { out, pace } = applying;
  const succeeded = path.get(request) === true;
  out.bool(2, succeeded);
  for (const operation of succeeded ? request.success : request.failure) {
    const responseOp = out.open(3);
    const response = out.open(RESPONSE_FIELD[operation.kind]);
    if (operation.kind === 'txn') out.header(0);
    const work = operation.kind === 'txn' ? runBranch(applying, operation, path) : runStep(applying, operation);
    if (work !== undefined) yield* work;
    out.close(response).close(responseOp);
    if (pace.spend(STEP_UNITS)) yield;
  }
}

function holdsForOne({ contents: { keys }, revision }: Applying, compare: Compare): boolean {
  return holdsFor(keys, compare, keys.index.get(compare.key, revision));
}

function* holdsForAll({ contents: { keys }, revision, pace }: Applying, compare: Compare): Work<boolean> {
  const byValue = compare.target === COMPARE_TARGET.value;
  let found = false;
  for (const version of keys.index.scan(compare, revision)) {
    if (version !== undefined && !holdsFor(keys, compare, version)) return false;
    found ||= version !== undefined;
    if (pace.spend(byValue ? unitsFor(version?.size ?? 0) : 1)) yield;
  }
  return found || holdsFor(keys, compare, undefined);
}

function holdsFor(keys: KeySpace, { target, result, number, value }: Compare, version: Version | undefined): boolean {
  if (target === COMPARE_TARGET.value && version === undefined) return false;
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

function checkLease({ contents }: Applying, { lease }: PutRequest): void {
  if (lease !== 0n && contents.leases.get(lease) === undefined) throw etcdError('leaseNotFound');
}

function existing({ contents, revision }: Applying, { key }: PutRequest): Version {
  const version = contents.keys.index.get(key, revision);
  if (version === undefined) throw etcdError('keyNotFound');
  return version;
}

function put(applying: Applying, request: PutRequest): void {
  const { contents, out, pace } = applying;
  const { keys } = contents;
  const value = request.ignoreValue ? keys.value(existing(applying, request)) : request.value;
  const lease = request.ignoreLease ? existing(applying, request).lease : request.lease;
  const { older } = keys.put(request.key, value, lease);
  out.header(applying.revision);
  if (request.prevKv && older?.deleted === false) pace.spend(out.version(2, keys, older));
  pace.spend(unitsFor(value.length));
}

function deleteOne(applying: Applying, { key, prevKv }: DeleteRequest): undefined {
  const { contents, out, pace } = applying;
  const { keys } = contents;
  const version = keys.index.get(key, applying.revision);
  if (version !== undefined) keys.delete(version);
  out.header(applying.revision).uint(2, version === undefined ? 0 : 1);
  if (prevKv && version !== undefined) pace.spend(out.version(3, keys, version));
}

/** The response comes first, so that one which is too large is refused before anything is deleted. */
function* deleteRange({ contents: { keys }, revision, out, pace }: Applying, request: DeleteRequest): Work {
  const count = yield* keys.index.count(request, revision, pace);
  out.header(count > 0 ? keys.revision + 1 : revision).uint(2, count);
  if (count === 0) return;
  for (const version of request.prevKv ? keys.index.scan(request, revision) : []) {
    if (pace.spend(version === undefined ? 1 : out.version(3, keys, version))) yield;
  }
  for (const version of keys.index.scan(request, revision)) {
    if (pace.spend(version === undefined ? 1 : keys.delete(version))) yield;
  }
}
