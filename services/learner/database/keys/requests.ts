import { DEFAULT_TXN_OPERATIONS } from '../../../../lib/public/limits.js';
import { malformed, type WireReader } from '../../../../lib/public/wire-reader.js';
import type { KeyRange } from './key-index.js';
import { NO_BYTES } from './version.js';

// The requests of proto/etcd/kv.proto, with keys as strings of one character for each byte.

export const SORT_ORDER = { none: 0, ascend: 1, descend: 2 } as const;
export const SORT_TARGET = { key: 0, version: 1, create: 2, mod: 3, value: 4 } as const;
export const COMPARE_RESULT = { equal: 0, greater: 1, less: 2, notEqual: 3 } as const;
export const COMPARE_TARGET = { version: 0, create: 1, mod: 2, value: 3, lease: 4 } as const;

export class RangeRequest implements KeyRange {
  readonly kind = 'range';
  key = '';
  rangeEnd = '';
  limit = 0;
  revision = 0;
  sortOrder = 0;
  sortTarget = 0;
  serializable = false;
  keysOnly = false;
  countOnly = false;
  minModRevision = 0;
  maxModRevision = 0;
  minCreateRevision = 0;
  maxCreateRevision = 0;

  constructor(reader: WireReader) {
    while (reader.next()) {
      const { field } = reader;
      if (field === 1) this.key = reader.latin1();
      else if (field === 2) this.rangeEnd = reader.latin1();
      else if (field === 3) this.limit = reader.int();
      else if (field === 4) this.revision = reader.int();
      else if (field === 5) this.sortOrder = reader.int();
      else if (field === 6) this.sortTarget = reader.int();
      else if (field === 7) this.serializable = reader.bool();
      else if (field === 8) this.keysOnly = reader.bool();
      else if (field === 9) this.countOnly = reader.bool();
      else if (field === 10) this.minModRevision = reader.int();
      else if (field === 11) this.maxModRevision = reader.int();
      else if (field === 12) this.minCreateRevision = reader.int();
      else if (field === 13) this.maxCreateRevision = reader.int();
      else reader.skip();
    }
  }
}

export class PutRequest {
  readonly kind = 'put';
  key = '';
  value = NO_BYTES;
  lease = 0n;
  prevKv = false;
  ignoreValue = false;
  ignoreLease = false;

  constructor(reader: WireReader) {
    while (reader.next()) {
      const { field } = reader;
      if (field === 1) this.key = reader.latin1();
      else if (field === 2) this.value = reader.bytes();
      else if (field === 3) this.lease = reader.bigint();
      else if (field === 4) this.prevKv = reader.bool();
      else if (field === 5) this.ignoreValue = reader.bool();
      else if (field === 6) this.ignoreLease = reader.bool();
      else reader.skip();
    }
  }
}

export class DeleteRequest implements KeyRange {
  readonly kind = 'delete';
  key = '';
  rangeEnd = '';
  prevKv = false;

  constructor(reader: WireReader) {
    while (reader.next()) {
      if (reader.field === 1) this.key = reader.latin1();
      else if (reader.field === 2) this.rangeEnd = reader.latin1();
      else if (reader.field === 3) this.prevKv = reader.bool();
      else reader.skip();
    }
  }
}

/** The members of `Compare.target_union` are numbered in the order of the targets, from here. */
const FIRST_OPERAND_FIELD = 4;

export class Compare implements KeyRange {
  result = 0;
  target = 0;
  key = '';
  rangeEnd = '';
  number = 0n;
  value = NO_BYTES;

  constructor(reader: WireReader) {
    let operandFor = -1;
    while (reader.next()) {
      const { field } = reader;
      if (field === 1) this.result = reader.int();
      else if (field === 2) this.target = reader.int();
      else if (field === 3) this.key = reader.latin1();
      else if (field === 64) this.rangeEnd = reader.latin1();
      else if (field > 8) reader.skip();
      else {
        operandFor = field - FIRST_OPERAND_FIELD;
        if (operandFor === COMPARE_TARGET.value) this.value = reader.bytes();
        else this.number = reader.bigint();
      }
    }
    // An operand for another target counts as none.
    if (operandFor !== this.target) {
      this.number = 0n;
      this.value = NO_BYTES;
    }
  }
}

export type Operation = RangeRequest | PutRequest | DeleteRequest | TxnRequest | { kind: 'none' };

export class TxnRequest {
  readonly kind = 'txn';
  readonly compare: Compare[] = [];
  readonly success: Operation[] = [];
  readonly failure: Operation[] = [];

  constructor(reader: WireReader, depth = 0) {
    // Each level uses up an operation, so no valid request is deeper; and the stack's size must not decide.
    if (depth > 2 * DEFAULT_TXN_OPERATIONS) throw malformed('transactions are nested too deeply');
    while (reader.next()) {
      if (reader.field === 1) this.compare.push(new Compare(reader.message()));
      else if (reader.field === 2) this.success.push(readOperation(reader.message(), depth));
      else if (reader.field === 3) this.failure.push(readOperation(reader.message(), depth));
      else reader.skip();
    }
  }

  /** The operations of both branches and of nested transactions. */
  *operations(): Generator<Exclude<Operation, TxnRequest>> {
    for (const operation of [...this.success, ...this.failure]) {
      if (operation.kind === 'txn') yield* operation.operations();
      else yield operation;
    }
  }

  get writes(): boolean {
    for (const { kind } of this.operations()) if (kind === 'put' || kind === 'delete') return true;
    return false;
  }
}

function readOperation(reader: WireReader, depth: number): Operation {
  let operation: Operation = { kind: 'none' };
  while (reader.next()) {
    if (reader.field === 1) operation = new RangeRequest(reader.message());
    else if (reader.field === 2) operation = new PutRequest(reader.message());
    else if (reader.field === 3) operation = new DeleteRequest(reader.message());
    else if (reader.field === 4) operation = new TxnRequest(reader.message(), depth + 1);
    else reader.skip();
  }
  return operation;
}

/** Field 1 of a message that has no other of interest: a revision to compact at, or a lease's id. */
export function readFirstField(reader: WireReader): bigint {
  let value = 0n;
  while (reader.next()) {
    if (reader.field === 1) value = reader.bigint();
    else reader.skip();
  }
  return value;
}
