import type { Compare } from '../generated/public/etcdserverpb/Compare.js';
import type { RequestOp } from '../generated/public/etcdserverpb/RequestOp.js';
import type { ResponseOp } from '../generated/public/etcdserverpb/ResponseOp.js';
import type { TxnRequest } from '../generated/public/etcdserverpb/TxnRequest.js';
import type { TxnResponse } from '../generated/public/etcdserverpb/TxnResponse.js';
import { type Bytes, type Keys, keyRange, toBuffer } from './bytes.js';
import { SynodError, wholeNumber } from './errors.js';
import { checkOptions } from './known-options.js';
import {
  DELETE_OPTIONS,
  type DeleteOptions,
  type DeleteResult,
  deleteRequest,
  deleteResultOf,
  type LeaseId,
  leaseIdOf,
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
  revisionOf,
} from './kv.js';
import { type Decoded, present } from './transport/wire.js';

/**
 * Compares one property of a key, or of every key in a range, with `is`, which is `=` by default. A missing key has
 * version and revisions 0, and fails every comparison of its value.
 */
export type Condition = { key: Keys; is?: '=' | '!=' | '<' | '>' } & (
  | { value: Bytes }
  | { version: number }
  | { createRevision: number }
  | { modRevision: number }
  | { lease: LeaseId }
);

export type Operation =
  | ({ put: Bytes; value: Bytes } & PutOptions)
  | ({ range: Keys } & RangeOptions)
  | ({ delete: Keys } & DeleteOptions)
  | { txn: Transaction };

/** Runs `success` if every condition holds and `failure` otherwise, atomically. */
export interface Transaction {
  when?: readonly Condition[];
  success?: readonly Operation[];
  failure?: readonly Operation[];
}

/** Has the field that is named like its operation. */
export interface OperationResult {
  put?: PutResult;
  range?: RangeResult;
  delete?: DeleteResult;
  txn?: TransactionResult;
}

export interface TransactionResult {
  revision: number;
  succeeded: boolean;
  /** One for each operation of the branch that ran. */
  results: OperationResult[];
}

const RELATIONS = { '=': 'EQUAL', '!=': 'NOT_EQUAL', '<': 'LESS', '>': 'GREATER' } as const;

const OPERATIONS = {
  put: { put: true, value: true, ...PUT_OPTIONS },
  range: { range: true, ...RANGE_OPTIONS },
  delete: { delete: true, ...DELETE_OPTIONS },
  txn: { txn: true },
} as const;
const KINDS = Object.keys(OPERATIONS) as (keyof typeof OPERATIONS)[];

export function txnRequest({ when = [], success = [], failure = [], ...others }: Transaction): TxnRequest {
  // A misspelt `when` would turn a conditional write into a plain one.
  const [stray] = Object.keys(others);
  if (stray !== undefined) throw new SynodError('invalid', `a transaction has when, success and failure, not ${stray}`);
  if (![when, success, failure].every(Array.isArray)) {
    throw new SynodError('invalid', "a transaction's when, success and failure must be arrays");
  }
  return { compare: when.map(compareOf), success: success.map(requestOf), failure: failure.map(requestOf) };
}

export function txnResultOf(wire: Decoded<TxnResponse>): TransactionResult {
  return { revision: revisionOf(wire), succeeded: wire.succeeded, results: wire.responses.map(resultOf) };
}

export function writes({ success = [], failure = [] }: Transaction): boolean {
  return [...success, ...failure].some((each) => ('txn' in each ? writes(each.txn) : !('range' in each)));
}

function compareOf(condition: Condition): Compare {
  const { key, is = '=', ...rest } = condition;
  if (!Object.hasOwn(RELATIONS, is)) throw new SynodError('invalid', `a condition's "is" must be =, !=, < or >`);
  const values = Object.values(rest);
  const target = values.length === 1 && values[0] !== undefined ? targetOf(condition) : undefined;
  if (target === undefined) {
    throw new SynodError(
      'invalid',
      'a condition needs exactly one of value, version, createRevision, modRevision, lease',
    );
  }
  return { ...keyRange(key), result: RELATIONS[is], ...target };
}

function targetOf(condition: Condition): Compare | undefined {
  if ('value' in condition) return { target: 'VALUE', value: toBuffer(condition.value) };
  if ('version' in condition) return { target: 'VERSION', version: wholeNumber('version', condition.version) };
  if ('createRevision' in condition) {
    return { target: 'CREATE', create_revision: wholeNumber('createRevision', condition.createRevision) };
  }
  if ('modRevision' in condition) {
    return { target: 'MOD', mod_revision: wholeNumber('modRevision', condition.modRevision) };
  }
  return 'lease' in condition ? { target: 'LEASE', lease: leaseIdOf(condition.lease) } : undefined;
}

function requestOf(operation: Operation): RequestOp {
  const kind = KINDS.find((each) => each in Object(operation));
  if (kind === undefined) throw new SynodError('invalid', 'an operation needs one of put, range, delete, txn');
  checkOptions(`a transaction's ${kind}`, operation, OPERATIONS[kind]);
  if ('put' in operation) return { request_put: putRequest(operation.put, operation.value, operation) };
  if ('range' in operation) return { request_range: rangeRequest(operation.range, operation) };
  if ('delete' in operation) return { request_delete_range: deleteRequest(operation.delete, operation) };
  return { request_txn: txnRequest(operation.txn) };
}

function resultOf(wire: Decoded<ResponseOp>): OperationResult {
  if (wire.response_put !== null) return { put: putResultOf(wire.response_put) };
  if (wire.response_range !== null) return { range: rangeResultOf(wire.response_range) };
  if (wire.response_delete_range !== null) return { delete: deleteResultOf(wire.response_delete_range) };
  return { txn: txnResultOf(present(wire.response_txn)) };
}
