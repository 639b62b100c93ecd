import { type Pace, unitsFor, type Work } from '../../core/work.js';
import type { Applying } from '../commands/command.js';
import type { KeySpace } from './key-space.js';
import { type Order, Ranking } from './ranking.js';
import { type RangeRequest, SORT_ORDER, SORT_TARGET } from './requests.js';
import type { Version } from './version.js';

/** Of a `RangeResponse`. */
const FIELDS = { kvs: 2, more: 3, count: 4 };

/** Writes the fields of a `RangeResponse`. The request's revision has been checked. */
export function writeRange(applying: Applying, request: RangeRequest): Work | undefined {
  const { contents, out } = applying;
  const revision = request.revision > 0 ? request.revision : applying.revision;
  out.header(applying.revision);
  if (request.rangeEnd !== '') return writeMany(applying, request, revision);
  const version = contents.keys.index.get(request.key, revision);
  if (version === undefined) return undefined;
  if (!request.countOnly && passes(request, version)) write(applying, request, version);
  out.uint(FIELDS.count, 1);
  return undefined;
}

/** Whether its cost follows from the keys in the range, however few of them it returns. */
export function visitsAll(request: RangeRequest): boolean {
  return request.limit <= 0 ? !request.countOnly : isFiltered(request) || request.sortTarget !== SORT_TARGET.key;
}

function* writeMany(applying: Applying, request: RangeRequest, revision: number): Work {
  const { contents, out, pace } = applying;
  const { keys } = contents;
  const limit = request.limit > 0 ? request.limit : Number.POSITIVE_INFINITY;
  let found = 0;
  if (!request.countOnly) {
    const isByKey = request.sortTarget === SORT_TARGET.key;
    const versions = isByKey
      ? keys.index.scan(request, revision, request.sortOrder === SORT_ORDER.descend)
      : versionsOf(keys, yield* rank(keys, request, revision, limit + 1, pace));
    for (const version of versions) {
      const matches = version !== undefined && passes(request, version);
      if (matches && ++found > limit) break;
      if (pace.spend(matches ? write(applying, request, version) : 1)) yield;
    }
  }
  const sawAll = !request.countOnly && found <= limit && !isFiltered(request);
  const count = sawAll ? found : yield* keys.index.count(request, revision, pace);
  out.bool(FIELDS.more, found > limit).uint(FIELDS.count, count);
}

function write({ contents, out }: Applying, { keysOnly }: RangeRequest, version: Version): number {
  return out.version(FIELDS.kvs, contents.keys, version, keysOnly ? 'without-value' : 'whole');
}

/** The ids of the first `keep` matching versions, in the order asked for. */
function* rank(keys: KeySpace, request: RangeRequest, revision: number, keep: number, pace: Pace): Work<number[]> {
  const ranking = new Ranking(orderOf(keys, request), pace, keep);
  // With a target but no order, etcd takes the first keys and sorts only those.
  let left = request.sortOrder === SORT_ORDER.none && !isFiltered(request) ? keep : Number.POSITIVE_INFINITY;
  for (const version of keys.index.scan(request, revision)) {
    const matches = version !== undefined && passes(request, version);
    if (matches ? ranking.add(version.id) : pace.spend(1)) yield* ranking.settle();
    if (matches && --left === 0) break;
  }
  return yield* ranking.result();
}

function* versionsOf({ versions }: KeySpace, ids: number[]): Generator<Version> {
  for (const id of ids) yield versions.get(id);
}

export function isFiltered(request: RangeRequest): boolean {
  const { minModRevision, maxModRevision, minCreateRevision, maxCreateRevision } = request;
  return minModRevision !== 0 || maxModRevision !== 0 || minCreateRevision !== 0 || maxCreateRevision !== 0;
}

function passes(request: RangeRequest, { modRevision, createRevision }: Version): boolean {
  return (
    within(modRevision, request.minModRevision, request.maxModRevision) &&
    within(createRevision, request.minCreateRevision, request.maxCreateRevision)
  );
}

function within(value: number, min: number, max: number): boolean {
  return value >= min && (max === 0 || value <= max);
}

function orderOf(keys: KeySpace, { sortTarget, sortOrder }: RangeRequest): Order<number | Buffer> {
  const { versions } = keys;
  const sign = sortOrder === SORT_ORDER.descend ? -1 : 1;
  if (sortTarget === SORT_TARGET.value) {
    return {
      keyOf: (id) => keys.value(versions.get(id)),
      compare: (a: Buffer, b: Buffer) => sign * a.compare(b),
      unitsOf: (value: Buffer) => unitsFor(value.length),
    };
  }
  const column =
    sortTarget === SORT_TARGET.version ? 'version' : sortTarget === SORT_TARGET.mod ? 'modRevision' : 'createRevision';
  return {
    keyOf: (id) => versions.get(id)[column],
    compare: (a: number, b: number) => sign * (a - b),
    unitsOf: () => 1,
  };
}
