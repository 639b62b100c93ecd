import type { WireWriter } from '../../../../lib/public/wire-writer.js';
import type { ResultWriter } from '../commands/result-writer.js';
import type { KeySpace } from './key-space.js';
import { type RangeRequest, SORT_ORDER, SORT_TARGET } from './requests.js';
import { NO_BYTES, type Version } from './version.js';

/** What the revisions and version of a key without its value count in a result. */
const KEY_NUMBERS_BYTES = 8;

/** Writes the fields of a `RangeResponse`. The request's revision has been checked. */
export function writeRange(keys: KeySpace, request: RangeRequest, out: ResultWriter): void {
  const revision = request.revision > 0 ? request.revision : keys.visibleRevision;
  out.header(keys.visibleRevision);
  if (request.countOnly) {
    out.uint(4, keys.index.count(request, revision));
    return;
  }
  const limit = request.limit > 0 ? request.limit : Number.POSITIVE_INFINITY;
  const found = select(keys, request, revision, limit, out.maxBytes);
  const more = found.length > limit;
  if (more) found.length = limit;
  for (const version of found) {
    writeFound(keys, version, request.keysOnly, out);
    out.count(request.keysOnly ? version.key.length + KEY_NUMBERS_BYTES : version.size);
  }
  out.bool(3, more).uint(4, more || isFiltered(request) ? keys.index.count(request, revision) : found.length);
}

/** Writes one element of a `RangeResponse`'s `kvs`. */
export function writeFound(keys: KeySpace, version: Version, keysOnly: boolean, out: WireWriter): void {
  if (keysOnly) {
    const mark = out.open(2);
    version.encode(out, NO_BYTES);
    out.close(mark);
  } else {
    out.bytes(2, keys.keyValue(version));
  }
}

/** The matching versions in the order asked for; more than `limit` if there are more. It may stop once past `maxBytes`. */
function select(keys: KeySpace, request: RangeRequest, revision: number, limit: number, maxBytes: number): Version[] {
  const { sortOrder, sortTarget } = request;
  const byKey = sortTarget === SORT_TARGET.key;
  const descending = sortOrder === SORT_ORDER.descend;
  const filtered = isFiltered(request);
  // With a target but no order, etcd takes the first keys and sorts only those.
  const enough = byKey || (sortOrder === SORT_ORDER.none && !filtered) ? limit + 1 : Number.POSITIVE_INFINITY;
  const found: Version[] = [];
  let bytes = 0;
  keys.index.scan(request, revision, byKey && descending, (version) => {
    if (filtered && !passes(request, version)) return true;
    if (byKey) bytes += request.keysOnly ? version.key.length : version.size;
    return found.push(version) < enough && bytes <= maxBytes;
  });
  if (byKey) return found;
  const compare = comparison(keys, sortTarget);
  return found.sort(descending ? (a, b) => compare(b, a) : compare);
}

export function isFiltered(request: RangeRequest): boolean {
  const { minModRevision, maxModRevision, minCreateRevision, maxCreateRevision } = request;
  return minModRevision !== 0 || maxModRevision !== 0 || minCreateRevision !== 0 || maxCreateRevision !== 0;
}

function passes(request: RangeRequest, { modRevision, createRevision }: Version): boolean {
  const within = (value: number, min: number, max: number): boolean => value >= min && (max === 0 || value <= max);
  return (
    within(modRevision, request.minModRevision, request.maxModRevision) &&
    within(createRevision, request.minCreateRevision, request.maxCreateRevision)
  );
}

function comparison(keys: KeySpace, target: number): (a: Version, b: Version) => number {
  if (target === SORT_TARGET.version) return (a, b) => a.version - b.version;
  if (target === SORT_TARGET.create) return (a, b) => a.createRevision - b.createRevision;
  if (target === SORT_TARGET.mod) return (a, b) => a.modRevision - b.modRevision;
  return (a, b) => keys.value(a).compare(keys.value(b));
}
