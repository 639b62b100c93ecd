import { type Bytes, checkBytes, type Keys, keyRange } from './bytes.js';
import type { Connection } from './connection.js';
import { SynodError, wholeNumber } from './errors.js';
import { checkOptions, type Names } from './known-options.js';
import {
  DELETE_OPTIONS,
  type DeleteOptions,
  type DeleteResult,
  deleteRequest,
  deleteResultOf,
  type KeyValue,
  keyValueOf,
  PUT_OPTIONS,
  type PutOptions,
  type PutResult,
  putRequest,
  putResultOf,
  RANGE_OPTIONS,
  type RangeOptions,
  type RangeResult,
  rangeRequest,
  rangeResultOf,
} from './kv.js';
import { CALL_OPTIONS, type CallOptions, READ_OPTIONS, type ReadOptions } from './options.js';
import { type DecodedResult, encodeCommand, encodeSimpleCommand, fieldOf, present } from './transport/wire.js';
import { type Transaction, type TransactionResult, txnRequest, txnResultOf, writes } from './txn.js';
import { startWatch, type Watch, type WatchOptions } from './watch/watch.js';

const PUT_FIELD = fieldOf('synod.v1.Command', 'put');
const RANGE_FIELD = fieldOf('synod.v1.Command', 'range');
const SCAN_PAGE_KEYS = 1000;

export interface GetOptions extends ReadOptions {
  /** Read the key as it was at this revision. */
  revision?: number;
}

export interface ScanOptions extends GetOptions {
  keysOnly?: boolean;
  /** Keys fetched at a time. The default is 1,000. */
  pageSize?: number;
}

const KNOWN = {
  put: { ...PUT_OPTIONS, ...CALL_OPTIONS },
  get: { revision: true, ...READ_OPTIONS } satisfies Names<GetOptions>,
  range: { ...RANGE_OPTIONS, ...READ_OPTIONS },
  scan: { revision: true, keysOnly: true, pageSize: true, ...READ_OPTIONS } satisfies Names<ScanOptions>,
  delete: { ...DELETE_OPTIONS, ...CALL_OPTIONS },
  watch: { fromRevision: true, previous: true, only: true, ...CALL_OPTIONS } satisfies Names<WatchOptions>,
} as const;

/** The key-value store. `put` and `get` are not `async`, which would cost each call a second promise. */
export class Store {
  constructor(protected readonly connection: Connection) {}

  put(key: Bytes, value: Bytes, options?: PutOptions & CallOptions): Promise<PutResult> {
    checkOptions('put', options, KNOWN.put);
    try {
      const command =
        options?.lease !== undefined || options?.previous
          ? encodeCommand({ put: putRequest(key, value, options) })
          : encodeSimpleCommand(PUT_FIELD, key, checkBytes(value));
      return this.connection.pipeline.submit(command, 'write', decodePut, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Gives `undefined` if there is no such key. */
  get(key: Bytes, options?: GetOptions): Promise<KeyValue | undefined> {
    checkOptions('get', options, KNOWN.get);
    try {
      const command =
        options?.revision === undefined
          ? encodeSimpleCommand(RANGE_FIELD, key, undefined)
          : encodeCommand({ range: rangeRequest(checkBytes(key), { revision: options.revision }) });
      return this.connection.pipelineFor(options).submit(command, 'lookup', decodeGet, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Reads keys in one reply. For many, use `scan`. */
  async range(keys: Keys, options: RangeOptions & ReadOptions = {}): Promise<RangeResult> {
    checkOptions('range', options, KNOWN.range);
    const command = encodeCommand({ range: rangeRequest(keys, options) });
    return this.connection.pipelineFor(options).submit(command, 'scan', decodeRange, options);
  }

  /** Gives any number of keys in order, a page at a time, all as of one revision. Each page has the whole deadline. */
  async *scan(keys: Keys, options: ScanOptions = {}): AsyncGenerator<KeyValue, void> {
    checkOptions('scan', options, KNOWN.scan);
    const limit = wholeNumber('pageSize', options.pageSize) || SCAN_PAGE_KEYS;
    const request = rangeRequest(keys, { limit, revision: options.revision, keysOnly: options.keysOnly });
    for (;;) {
      const command = encodeCommand({ range: request });
      const page = await this.connection.pipelineFor(options).submit(command, 'scan', decodeRange, options);
      const last = page.entries.at(-1);
      request.revision ||= page.revision;
      if (last !== undefined) request.key = Buffer.concat([last.key, Buffer.of(0)]);
      yield* page.entries;
      if (!page.more) return;
    }
  }

  async delete(keys: Keys, options: DeleteOptions & CallOptions = {}): Promise<DeleteResult> {
    checkOptions('delete', options, KNOWN.delete);
    const command = encodeCommand({ delete_range: deleteRequest(keys, options) });
    const decode = (result: DecodedResult): DeleteResult => deleteResultOf(present(result.delete_range));
    return this.connection.pipeline.submit(command, 'write', decode, options);
  }

  async txn(transaction: Transaction, options?: CallOptions): Promise<TransactionResult> {
    checkOptions('txn', options, CALL_OPTIONS);
    const command = encodeCommand({ txn: txnRequest(transaction) });
    const decode = (result: DecodedResult): TransactionResult => txnResultOf(present(result.txn));
    return this.connection.pipeline.submit(command, writes(transaction) ? 'write' : 'scan', decode, options);
  }

  /** Forgets the history before `revision`. */
  async compact(revision: number, options?: CallOptions): Promise<void> {
    checkOptions('compact', options, CALL_OPTIONS);
    const command = encodeCommand({ compact: { revision: wholeNumber('revision', revision) } });
    await this.connection.pipeline.submit(command, 'write', (result) => present(result.compact), options);
  }

  /**
   * Gives every change to `keys` once and in order, whichever learners fail. Without `fromRevision` it starts at this
   * call, not at the first iteration.
   */
  watch(keys: Keys, options: WatchOptions = {}): Watch {
    checkOptions('watch', options, KNOWN.watch);
    const { timeoutMs, signal, only } = options;
    const start = async (): Promise<number> => {
      const { key } = keyRange(keys);
      if (only && only !== 'put' && only !== 'delete') throw new SynodError('invalid', 'only must be put or delete');
      const given = wholeNumber('fromRevision', options.fromRevision);
      return given || (await this.range(key, { countOnly: true, timeoutMs, signal })).revision + 1;
    };
    return startWatch(this.connection, keys, start(), options);
  }
}

function decodePut(result: DecodedResult): PutResult {
  return putResultOf(present(result.put));
}

function decodeGet(result: DecodedResult): KeyValue | undefined {
  const found = present(result.range).kvs[0];
  return found === undefined ? undefined : keyValueOf(found);
}

function decodeRange(result: DecodedResult): RangeResult {
  return rangeResultOf(present(result.range));
}
