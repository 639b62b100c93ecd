import { noSpaceError, OffsetError } from '../../../../lib/public/errors.js';
import { LOG_PAGE_BYTES, MAX_LOG_AGE_SECONDS, MAX_LOGS, nameProblem } from '../../../../lib/public/limits.js';
import type { WireReader } from '../../../../lib/public/wire-reader.js';
import type { WireWriter } from '../../../../lib/public/wire-writer.js';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';
import { type Applying, always, type CommandRules, tooNew } from '../commands/command.js';
import type { Contents } from '../contents.js';
import { AGE_LEVEL, age, limitAge } from './ages.js';
import type { Logs } from './logs.js';
import type { NamedLog } from './named-log.js';

// Each function reads a request of proto/synod/v1/log.proto and writes the fields of its response.

const MAX_LISTED_LOGS = 1000;
/** What a listed log counts in a result besides its name. */
const LOG_INFO_BYTES = 6;

type Limits = Record<'maxEntries' | 'maxBytes' | 'maxAgeSeconds', number>;

export const LOG_COMMANDS = {
  append: { level: 1, run: append, whenFull: (_request, learner) => noSpaceError(`the disk of ${learner} is full`) },
  read_log: { level: 1, run: readLog, onlyReads: always },
  trim: { level: 1, run: trim },
  set_retention: { level: 1, run: setRetention, screen: screenRetention },
  describe_log: { level: 1, run: describeLog, onlyReads: always },
  list_logs: { level: 1, run: listLogs, onlyReads: always },
  delete_log: { level: 1, run: deleteLog },
  age_logs: { level: AGE_LEVEL, run: passTime },
} satisfies CommandRules;

function append(request: WireReader, { contents: { logs }, logsFull, out }: Applying): void {
  const values: Buffer[] = [];
  let expected: number | undefined;
  const name = readLogRequest(request, () => {
    if (request.field === 2) values.push(request.bytes());
    else if (request.field === 3) expected = readCount(request);
    else request.skip();
  });
  if (values.length === 0) throw new RpcError(Code.INVALID_ARGUMENT, 'an append needs at least one value');
  const found = logs.get(name);
  const nextOffset = found?.record.next ?? 0;
  if (expected !== undefined && expected !== nextOffset) {
    const message = `the next offset of log ${JSON.stringify(name)} is ${nextOffset}, not ${expected}`;
    throw new OffsetError(Code.FAILED_PRECONDITION, message, { nextOffset });
  }
  if (logsFull) throw logQuotaError();
  const log = found ?? create(logs, name);
  logs.change(log, () => {
    for (const value of values) log.append(value);
    log.retain();
  });
  out.uint(1, nextOffset);
}

function readLog(request: WireReader, { contents: { logs }, out }: Applying): void {
  let offset: number | undefined;
  let limit = 0;
  const name = readLogRequest(request, () => {
    if (request.field === 2) offset = readCount(request);
    else if (request.field === 3) limit = readCount(request);
    else request.skip();
  });
  out.count(writeEntries(name, logs.get(name), offset, limit, out).storedBytes);
}

/** Writes a `ReadLogResponse` or a `FollowResponse`, whose last entry is before `end`. */
export function writeEntries(
  name: string,
  log: NamedLog | undefined,
  offset: number | undefined,
  limit: number,
  out: WireWriter,
  pageBytes: number = LOG_PAGE_BYTES,
): { end: number; storedBytes: number } {
  const { first, next } = log?.record ?? { first: 0, next: 0 };
  const from = offset ?? first;
  if (from < first) {
    const message = `offset ${from} of log ${JSON.stringify(name)} was trimmed: the log now begins at ${first}`;
    throw new OffsetError(Code.OUT_OF_RANGE, message, { firstOffset: first });
  }
  out.uint(1, from);
  const to = limit > 0 ? Math.min(next, from + limit) : next;
  const before = out.length;
  const end = log?.read(from, to, pageBytes, (entries) => out.raw(entries)) ?? from;
  const storedBytes = out.length - before;
  out.uint(3, first).uint(4, next);
  return { end, storedBytes };
}

function trim(request: WireReader, { contents: { logs }, out }: Applying): void {
  let before = 0;
  const name = readLogRequest(request, () => {
    if (request.field === 2) before = readCount(request);
    else request.skip();
  });
  const log = logs.get(name);
  const nextOffset = log?.record.next ?? 0;
  if (before > nextOffset) {
    const message = `cannot trim log ${JSON.stringify(name)} below ${before}: its next offset is ${nextOffset}`;
    throw new OffsetError(Code.OUT_OF_RANGE, message, { nextOffset });
  }
  if (log !== undefined) logs.change(log, () => log.trim(before));
  writeInfo(name, log, out);
}

function readRetention(request: WireReader, knowsAge: boolean): { name: string } & Limits {
  const limits: Limits = { maxEntries: 0, maxBytes: 0, maxAgeSeconds: 0 };
  const name = readLogRequest(request, () => {
    if (request.field !== 2) return request.skip();
    for (const retention = request.message(); retention.next(); ) {
      if (retention.field === 1) limits.maxEntries = readCount(retention);
      else if (retention.field === 2) limits.maxBytes = readCount(retention);
      else if (retention.field === 3 && knowsAge) limits.maxAgeSeconds = readCount(retention);
      else retention.skip();
    }
  });
  return { name, ...limits };
}

/** Level 1 would ignore the age, and the caller would think that it was set. */
function screenRetention(request: WireReader, _contents: Contents, level: number): void {
  if (level < AGE_LEVEL && readRetention(request, true).maxAgeSeconds > 0) {
    throw tooNew('retention by age', AGE_LEVEL, level);
  }
}

function setRetention(request: WireReader, { contents: { logs }, logsFull, level, out }: Applying): void {
  const { name, maxAgeSeconds, ...limits } = readRetention(request, level >= AGE_LEVEL);
  if (maxAgeSeconds > MAX_LOG_AGE_SECONDS) {
    throw new RpcError(Code.INVALID_ARGUMENT, 'the limit on age can be at most 100 years; 0 means none');
  }
  if (logsFull && logs.get(name) === undefined) throw logQuotaError();
  const log = logs.get(name) ?? create(logs, name);
  logs.change(log, () => {
    Object.assign(log.record, limits);
    log.retain();
    limitAge(log, maxAgeSeconds);
  });
  writeInfo(name, log, out);
}

function passTime(request: WireReader, { contents: { logs }, slot }: Applying): void {
  while (request.next()) {
    const step = request.message();
    let [agedSlot, elapsedMs] = [0, 0];
    const name = readLogRequest(step, () => {
      if (step.field === 2) agedSlot = readCount(step);
      else if (step.field === 3) elapsedMs = readCount(step);
      else step.skip();
    });
    const log = logs.get(name);
    // Every learner reports the same stretch of time, and it must count once.
    if (log?.record.ages?.slot === agedSlot) logs.change(log, () => age(log, elapsedMs, slot));
  }
}

function describeLog(request: WireReader, { contents: { logs }, out }: Applying): void {
  const name = readLogRequest(request, () => request.skip());
  writeInfo(name, logs.get(name), out);
}

function listLogs(request: WireReader, { contents: { logs }, out }: Applying): void {
  let prefix = '';
  let after = '';
  let limit = MAX_LISTED_LOGS;
  while (request.next()) {
    if (request.field === 1) prefix = request.utf8();
    else if (request.field === 2) after = request.utf8();
    else if (request.field === 3) limit = Math.min(readCount(request) || MAX_LISTED_LOGS, MAX_LISTED_LOGS);
    else request.skip();
  }
  const page = logs.from(after < prefix ? prefix : `${after}\0`, limit + 1);
  const found = page.filter((log) => log.record.name.startsWith(prefix));
  let storedBytes = 0;
  for (const log of found.slice(0, limit)) {
    writeInfo(log.record.name, log, out);
    storedBytes += Buffer.byteLength(log.record.name) + LOG_INFO_BYTES;
  }
  out.bool(2, found.length > limit).count(storedBytes);
}

function deleteLog(request: WireReader, { contents: { logs }, out }: Applying): void {
  const log = logs.get(readLogRequest(request, () => request.skip()));
  if (log !== undefined) logs.delete(log);
  out.bool(1, log !== undefined);
}

export function checkLogName(name: string): void {
  const problem = nameProblem(name);
  if (problem !== undefined) throw new RpcError(Code.INVALID_ARGUMENT, `the log's name ${problem}`);
}

/** Returns the log's name, which is field 1, and leaves every other field to `readField`. */
function readLogRequest(request: WireReader, readField: () => void): string {
  let name = '';
  while (request.next()) {
    if (request.field === 1) name = request.utf8();
    else readField();
  }
  checkLogName(name);
  return name;
}

/** A uint64. No log gets near 2^53, so anything beyond counts as that. */
function readCount(reader: WireReader): number {
  const value = reader.int();
  return value < 0 || value > Number.MAX_SAFE_INTEGER ? Number.MAX_SAFE_INTEGER : value;
}

function create(logs: Logs, name: string): NamedLog {
  if (logs.size < MAX_LOGS) return logs.create(name, 0);
  throw noSpaceError(`there are already ${MAX_LOGS} logs; delete some`);
}

export function logQuotaError(): RpcError {
  return noSpaceError('logs and registers have used up their quota; trim logs, or raise --log-quota');
}

/** A `LogInfo` as field 1. */
function writeInfo(name: string, log: NamedLog | undefined, out: WireWriter): void {
  const info = out.open(1);
  out.bytes(1, Buffer.from(name));
  if (log !== undefined) out.uint(2, log.record.first).uint(3, log.record.next).uint(4, log.bytes);
  const retention = out.open(5);
  if (log !== undefined) out.uint(1, log.record.maxEntries).uint(2, log.record.maxBytes);
  out.uint(3, log?.record.ages?.maxSeconds ?? 0);
  out.close(retention).close(info);
}
