import type { ClientReadableStream } from '@grpc/grpc-js';
import type { Command } from '../generated/public/synod/v1/Command.js';
import type { FollowRequest } from '../generated/public/synod/v1/FollowRequest.js';
import type { FollowResponse } from '../generated/public/synod/v1/FollowResponse.js';
import type { LogInfo as WireLogInfo } from '../generated/public/synod/v1/LogInfo.js';
import type { ReadLogResponse } from '../generated/public/synod/v1/ReadLogResponse.js';
import { nameProblem } from '../lib/public/limits.js';
import { type Bytes, checkBytes, toBuffer, Value } from './bytes.js';
import { callSite, forCaller } from './call-site.js';
import type { Connection } from './connection.js';
import { abortedError, SynodError, wholeNumber } from './errors.js';
import { checkOptions, type Names } from './known-options.js';
import { CALL_OPTIONS, type CallOptions, READ_OPTIONS, type ReadOptions } from './options.js';
import type { CallKind } from './pipeline/calls.js';
import type { Link } from './transport/learners.js';
import { methodOf } from './transport/unary.js';
import {
  bufferOf,
  type Decoded,
  type DecodedResult,
  decoderOf,
  encodeCommand,
  encodeSimpleCommand,
  fieldOf,
  present,
} from './transport/wire.js';

export class LogEntry extends Value {
  constructor(
    readonly offset: number,
    value: Buffer,
  ) {
    super(value);
  }
}

/** The oldest entries are trimmed as soon as a limit is passed. 0 or none means no limit. */
export interface Retention {
  maxEntries?: number;
  maxBytes?: number;
  /**
   * Entries go some time after they reach this age, the newest too. Ages count from when the limit is first set, and
   * only while a learner runs. It needs feature level 2.
   */
  maxAgeSeconds?: number;
}

export interface LogInfo {
  name: string;
  /** The oldest entry that is kept. Equal to `nextOffset` if there is none. */
  firstOffset: number;
  /** The offset that the next append gets. */
  nextOffset: number;
  sizeBytes: number;
  retention: Required<Retention>;
}

export interface AppendOptions extends CallOptions {
  /** Append only at this offset. Otherwise it fails as `conflict`, and the error has `nextOffset`. */
  expectedOffset?: number;
}

export interface TailOptions extends CallOptions {
  /** The first offset. The default is the oldest entry that is kept. */
  from?: number;
}

export interface LogReadOptions extends TailOptions, ReadOptions {
  /** Stop before this offset. */
  to?: number;
  limit?: number;
}

const APPEND_OPTIONS: Names<AppendOptions> = { expectedOffset: true, ...CALL_OPTIONS };
const TAIL_OPTIONS: Names<TailOptions> = { from: true, ...CALL_OPTIONS };
const LOG_READ_OPTIONS: Names<LogReadOptions> = { from: true, to: true, limit: true, ...READ_OPTIONS };
const RETENTION: Names<Retention> = { maxEntries: true, maxBytes: true, maxAgeSeconds: true };

const APPEND_FIELD = fieldOf('synod.v1.Command', 'append');
const FOLLOW = methodOf<FollowRequest, unknown>('synod.v1.LogService', 'Follow');
const decodeFollowed = decoderOf<FollowResponse>('synod.v1.FollowResponse');
const MAX_PAGE_ENTRIES = 2 ** 31;

/** A named log: values at offsets that count densely from 0. One that was never written is empty. */
export class Log {
  private readonly nameBytes: Buffer;

  constructor(
    private readonly connection: Connection,
    readonly name: string,
  ) {
    this.nameBytes = Buffer.from(checkName('log', name));
  }

  /** Gives the entry's offset. Appends that are not awaited still get offsets in the order of the calls. */
  append(value: Bytes, options?: AppendOptions): Promise<number> {
    if (options?.expectedOffset !== undefined) return this.appendAll([value], options);
    checkOptions('append', options, APPEND_OPTIONS);
    try {
      const command = encodeSimpleCommand(APPEND_FIELD, this.nameBytes, checkBytes(value));
      return this.connection.pipeline.submit(command, 'write', this.onAppended, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Appends all the values at consecutive offsets, or none. Gives the first offset. */
  async appendAll(values: readonly Bytes[], options?: AppendOptions): Promise<number> {
    checkOptions('append', options, APPEND_OPTIONS);
    if (!Array.isArray(values)) throw new SynodError('invalid', 'appendAll takes an array of values');
    const expected_offset = wholeNumber('expectedOffset', options?.expectedOffset);
    const append = { log: this.name, values: values.map(toBuffer), expected_offset };
    return this.call({ append }, 'write', decodeOffset, options, expected_offset);
  }

  /** Reads a range into memory. For a long one, use `entries`. */
  async read(options?: LogReadOptions): Promise<LogEntry[]> {
    const pages: LogEntry[][] = [];
    for await (const page of this.pages(options)) pages.push(page);
    return pages.flat();
  }

  /** Gives a range a page at a time, up to where the log ended when it began. Each page has the whole deadline. */
  async *entries(options?: LogReadOptions): AsyncGenerator<LogEntry, void> {
    for await (const page of this.pages(options)) yield* page;
  }

  /**
   * Gives the entries from an offset on and then each new one, once and in order, whichever learners fail.
   * `timeoutMs` bounds only the start. It fails as `trimmed` if it falls behind the start of the log, and as
   * `history-lost` after a restore or a recovery.
   */
  async *tail(options: TailOptions = {}): AsyncGenerator<LogEntry, void> {
    checkOptions('tail', options, TAIL_OPTIONS);
    const site = callSite();
    let offset = wholeNumber('from', options.from);
    const { follower, origins } = this.connection;
    let clusterId = origins.of(this.name, offset, options);
    const open = (link: Link): ClientReadableStream<Decoded<FollowResponse>> =>
      link.channel.makeServerStreamRequest(FOLLOW.path, FOLLOW.requestSerialize, decodeFollowed, {
        log: this.name,
        offset,
        cluster_id: offset ? clusterId : options.clusterId,
      });
    try {
      for await (const page of follower.follow(open, options)) {
        clusterId = page.cluster_id || clusterId;
        if (page.values.length > 0) offset = page.offset.toNumber() + page.values.length;
        if (offset && clusterId) origins.note(this.name, clusterId);
        for (const entry of entriesOf(page)) {
          if (options.signal?.aborted) throw abortedError(options.signal);
          yield entry;
        }
      }
    } catch (error) {
      origins.failed(this.name, clusterId, error);
      throw forCaller(error, site);
    }
  }

  /** Drops the entries before an offset. Trimmed offsets are never reused. */
  async trim(beforeOffset: number, options?: CallOptions): Promise<LogInfo> {
    checkOptions('trim', options, CALL_OPTIONS);
    const trim = { log: this.name, before_offset: wholeNumber('the offset', beforeOffset) };
    return this.call({ trim }, 'write', (result) => infoOf(result.trim?.info), options, beforeOffset);
  }

  /** Replaces all limits. */
  async setRetention(limits: Retention, options?: CallOptions): Promise<LogInfo> {
    checkOptions('a retention', limits, RETENTION);
    checkOptions('setRetention', options, CALL_OPTIONS);
    const { maxEntries, maxBytes, maxAgeSeconds } = limits;
    const retention = {
      max_entries: wholeNumber('maxEntries', maxEntries),
      max_bytes: wholeNumber('maxBytes', maxBytes),
      max_age_seconds: wholeNumber('maxAgeSeconds', maxAgeSeconds) || undefined,
    };
    const command = { set_retention: { log: this.name, retention } };
    const info = await this.call(command, 'write', (result) => infoOf(result.set_retention?.info), options);
    if (!maxAgeSeconds || info.retention.maxAgeSeconds > 0) return info;
    throw new SynodError(
      'internal',
      'the other limits are set, but not the age: upgrade the cluster to feature level 2',
    );
  }

  info(options?: ReadOptions): Promise<LogInfo> {
    checkOptions('info', options, READ_OPTIONS);
    return this.call(
      { describe_log: { log: this.name } },
      'lookup',
      (result) => infoOf(result.describe_log?.info),
      options,
    );
  }

  /** Drops the whole log, so that its name starts again at offset 0. Gives whether there was one. */
  delete(options?: CallOptions): Promise<boolean> {
    checkOptions("a log's delete", options, CALL_OPTIONS);
    return this.call(
      { delete_log: { log: this.name } },
      'write',
      (result) => present(result.delete_log).deleted,
      options,
    );
  }

  private readonly onAppended = (result: DecodedResult): number => {
    this.connection.origins.note(this.name, this.connection.pipeline.clusterId);
    return decodeOffset(result);
  };

  /** A command that names an `offset` runs only in the cluster that the offset is from. */
  private call<T>(
    command: Command,
    kind: CallKind,
    decode: (result: DecodedResult) => T,
    options: ReadOptions | undefined,
    offset?: number,
  ): Promise<T> {
    const { connection, name } = this;
    const { origins } = connection;
    const pipeline = kind === 'write' ? connection.pipeline : connection.pipelineFor(options);
    const clusterId = origins.of(name, offset, options);
    return pipeline.submit(encodeCommand(command), kind, decode, { ...options, clusterId }).then(
      (value) => {
        origins.note(name, pipeline.clusterId);
        return value;
      },
      (error: unknown) => {
        origins.failed(name, clusterId, error);
        // A conflict, or an offset that was trimmed, tells where the log is.
        if (error instanceof SynodError && (error.nextOffset ?? error.firstOffset))
          origins.note(name, pipeline.clusterId);
        throw error;
      },
    );
  }

  private async *pages(options: LogReadOptions = {}): AsyncGenerator<LogEntry[], void> {
    checkOptions('a read of a log', options, LOG_READ_OPTIONS);
    let offset = wholeNumber('from', options.from);
    let end = wholeNumber('to', options.to) ?? Number.POSITIVE_INFINITY;
    let wanted = wholeNumber('limit', options.limit) ?? Number.POSITIVE_INFINITY;
    let { clusterId } = options;
    const decode = (result: DecodedResult): Decoded<ReadLogResponse> => {
      // All pages must come from one cluster.
      clusterId = this.connection.pipelineFor(options).clusterId;
      return present(result.read_log);
    };
    while (wanted > 0 && (offset ?? 0) < end) {
      const limit = Math.min(wanted, end - (offset ?? 0), MAX_PAGE_ENTRIES);
      const command = { read_log: { log: this.name, offset, limit } };
      const page = await this.call(command, 'scan', decode, { ...options, clusterId }, offset);
      end = Math.min(end, page.next_offset.toNumber());
      const entries = entriesOf(page).filter((entry) => entry.offset < end);
      if (entries.length === 0) return;
      offset = page.offset.toNumber() + entries.length;
      wanted -= entries.length;
      yield entries;
    }
  }
}

export async function* listLogs(
  connection: Connection,
  prefix: string,
  options?: ReadOptions,
): AsyncGenerator<LogInfo, void> {
  checkOptions('logs', options, READ_OPTIONS);
  for (let after = ''; ; ) {
    const command = encodeCommand({ list_logs: { prefix, after } });
    const pipeline = connection.pipelineFor(options);
    const page = await pipeline.submit(command, 'scan', (result) => present(result.list_logs), options);
    yield* page.logs.map(infoOf);
    if (!page.more) return;
    after = present(page.logs.at(-1)).log;
  }
}

export function checkName(of: string, name: string): string {
  const problem = typeof name === 'string' ? nameProblem(name) : 'is not a string';
  if (problem !== undefined) throw new SynodError('invalid', `the name of the ${of} ${problem}`);
  return name;
}

function decodeOffset(result: DecodedResult): number {
  return present(result.append).offset.toNumber();
}

function entriesOf(page: Decoded<ReadLogResponse>): LogEntry[] {
  const first = page.offset.toNumber();
  return page.values.map((value, index) => new LogEntry(first + index, bufferOf(value)));
}

function infoOf(wire: Decoded<WireLogInfo> | null | undefined): LogInfo {
  const { log, first_offset, next_offset, size_bytes, retention } = present(wire);
  return {
    name: log,
    firstOffset: first_offset.toNumber(),
    nextOffset: next_offset.toNumber(),
    sizeBytes: size_bytes.toNumber(),
    retention: {
      maxEntries: retention?.max_entries.toNumber() ?? 0,
      maxBytes: retention?.max_bytes.toNumber() ?? 0,
      maxAgeSeconds: retention?.max_age_seconds.toNumber() ?? 0,
    },
  };
}
