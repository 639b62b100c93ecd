import type { ReadRequest } from '../generated/public/synod/v1/ReadRequest.js';
import type { ReadResponse__Output } from '../generated/public/synod/v1/ReadResponse.js';
import type { WriteRequest } from '../generated/public/synod/v1/WriteRequest.js';
import type { WriteResponse__Output } from '../generated/public/synod/v1/WriteResponse.js';
import { HISTORY_LOST } from '../lib/public/errors.js';
import { MAX_REGISTER_VALUE_BYTES } from '../lib/public/limits.js';
import { type Bytes, toBuffer, Value } from './bytes.js';
import { type Outcome, SynodError } from './errors.js';
import { checkOptions } from './known-options.js';
import { checkName } from './log.js';
import { CALL_OPTIONS, type CallOptions } from './options.js';
import type { Learners } from './transport/learners.js';
import { callUnary, methodOf } from './transport/unary.js';

const WRITE = methodOf<WriteRequest, WriteResponse__Output>('synod.v1.RegisterService', 'Write');
const READ = methodOf<ReadRequest, ReadResponse__Output>('synod.v1.RegisterService', 'Read');

/** What a register holds, for ever. */
export class Decision extends Value {
  constructor(
    value: Buffer,
    /** Whether it equals the value that this call offered. */
    readonly won: boolean,
  ) {
    super(value);
  }
}

/** A value that is written once: one instance of Basic Paxos, which needs no leader. */
export class Register {
  private known: Buffer | undefined;

  constructor(
    private readonly learners: Learners,
    readonly name: string,
  ) {
    checkName('register', name);
  }

  /** Offers a value, and gives the one that was chosen. It is always safe to repeat. */
  async write(value: Bytes, options?: CallOptions): Promise<Decision> {
    checkOptions("a register's write", options, CALL_OPTIONS);
    const request = { name: this.name, value: toBuffer(value) };
    if (request.value.length > MAX_REGISTER_VALUE_BYTES) {
      const sizes = `${request.value.length} bytes, and a register holds ${MAX_REGISTER_VALUE_BYTES}`;
      throw new SynodError('invalid', `the value is too large: ${sizes}`);
    }
    const { known } = this;
    const reply = await callUnary(this.learners, WRITE, request, { ...options, effect: 'repeatable-write' });
    this.learn(reply.value, known, 'unknown');
    return new Decision(reply.value, reply.won);
  }

  /** Gives `undefined` while no value has been chosen. */
  async read(options?: CallOptions): Promise<Value | undefined> {
    checkOptions("a register's read", options, CALL_OPTIONS);
    const { known } = this;
    const { value } = await callUnary(this.learners, READ, { name: this.name }, { ...options, effect: 'read' });
    this.learn(value, known, 'not-applied');
    return value === undefined ? undefined : new Value(value);
  }

  /** Only a restore or a recovery can take away the value that was known `before` a call began. */
  private learn(value: Buffer | undefined, before: Buffer | undefined, outcome: Outcome): void {
    if (value !== undefined || before !== undefined) this.known = value && Buffer.from(value);
    if (before === undefined || value?.equals(before)) return;
    const message = `${HISTORY_LOST}: the register ${JSON.stringify(this.name)} has lost the value that it had`;
    throw new SynodError('history-lost', message, outcome);
  }
}
