import type { Random } from '../../../tools/history/random.js';

// Twelve keys at most: Go's sort keeps the order of ties only up to that many.
export const KEYS = ['a', 'a/1', 'a/2', 'a\0', 'ab', 'b', 'b/x', 'c', 'é', '\xff', '\xff\xff'].map(bytes);
export const RANGE_ENDS = [...KEYS, ...['\0', '\0', '\0', 'a0', 'b0', 'z'].map(bytes)];
const VALUES = ['', '0', '1', '2', '\0\xfe', 'x'.repeat(300)].map(bytes);
/** Some that a double cannot hold, and a negative one. */
const LEASES = ['7', '9007199254740993', '9223372036854775807', '9223372036854775806', '-5'];
const NO_BYTES = Buffer.alloc(0);

export type Call = [method: string, request: object];

function bytes(text: string) {
  return Buffer.from(text, 'latin1');
}

/** Requests for etcd's API, valid and not, that mostly concern the same few keys and recent revisions. */
export class RandomCalls {
  /** The store's, as last seen. */
  revision = 1;

  constructor(
    private readonly random: Random,
    private readonly emptyRanges = true,
  ) {}

  unary(): Call {
    const lease = () => ({ ID: this.random.pick(LEASES) });
    const choices: [number, () => Call][] = [
      [22, () => ['KV/Put', this.put()]],
      [24, () => ['KV/Range', this.range()]],
      // Not inside a transaction, where etcd takes a negative revision for a compacted one.
      [0.5, () => ['KV/Range', { ...this.range(), revision: -3 }]],
      [0.3, () => ['KV/Range', { ...this.range(), [this.random.pick(['sort_order', 'sort_target'])]: 9 }]],
      [4, () => ['KV/DeleteRange', this.deletion()]],
      [30, () => ['KV/Txn', this.txn(0)]],
      [2, () => ['KV/Compact', { revision: this.someRevision(), physical: true }]],
      [7, () => ['Lease/LeaseGrant', { ...lease(), TTL: this.random.pick([600, 3600, 9e9, 9e9 + 1]) }]],
      [2, () => ['Lease/LeaseRevoke', lease()]],
      [4, () => ['Lease/LeaseTimeToLive', { ...lease(), keys: this.random.chance(0.7) }]],
      [1, () => ['Lease/LeaseLeases', {}]],
      [
        0.3,
        () => ['KV/Txn', { success: Array(this.random.pick([128, 129])).fill({ request_range: { key: KEYS[0] } }) }],
      ],
      [0.1, () => ['KV/Put', { key: KEYS[0], value: Buffer.alloc(1_600_000) }]],
      [0.3, () => ['Auth/Authenticate', { name: 'root', password: 'secret' }]],
    ];
    let left = this.random.between(
      0,
      choices.reduce((sum, [weight]) => sum + weight, 0),
    );
    for (const [weight, make] of choices) {
      left -= weight;
      if (left < 0) return make();
    }
    return ['Lease/LeaseLeases', {}];
  }

  /** etcd sorts each part alone if it is given a target and no order, and takes a negative limit for a part's. */
  rangeStream(): Call {
    const range = this.range();
    const order = this.random.chance(0.7) ? 'ASCEND' : 'DESCEND';
    const sorting = this.random.chance(0.8) ? { sort_target: 'KEY' } : { sort_order: order };
    return ['KV/RangeStream', { ...range, ...sorting, limit: Math.max(0, range.limit) }];
  }

  renewal() {
    return { ID: this.random.pick(LEASES) };
  }

  watch() {
    const { random } = this;
    return {
      ...this.keys(),
      start_revision: random.chance(0.5) ? 0 : this.someRevision(),
      prev_kv: random.chance(0.5),
      fragment: random.chance(0.3),
      filters: ['NOPUT', 'NODELETE'].filter(() => random.chance(0.15)),
      watch_id: random.chance(0.2) ? random.integer(1000, 1008) : 0,
    };
  }

  private key() {
    return this.random.chance(0.01) ? NO_BYTES : this.random.pick(KEYS);
  }

  private keys(rangeChance = 0.6) {
    const { random } = this;
    if (!random.chance(rangeChance)) return { key: this.key() };
    const key = random.chance(0.3) ? bytes('\0') : this.key();
    const range_end = random.pick(RANGE_ENDS);
    const isEmpty = range_end[0] !== 0 && key.compare(range_end) >= 0;
    return isEmpty && !this.emptyRanges ? { key } : { key, range_end };
  }

  private someRevision() {
    return Math.max(0, this.revision - this.random.integer(-2, this.random.chance(0.8) ? 8 : 40));
  }

  private put() {
    const { random } = this;
    const [ignore_value, ignore_lease] = [random.chance(0.07), random.chance(0.07)];
    return {
      key: this.key(),
      value: ignore_value && random.chance(0.8) ? NO_BYTES : random.pick(VALUES),
      lease: random.chance(0.2) ? random.pick(LEASES) : '0',
      prev_kv: random.chance(0.4),
      ignore_value,
      ignore_lease,
    };
  }

  private deletion() {
    return { ...this.keys(0.3), prev_kv: this.random.chance(0.5) };
  }

  private range() {
    const { random } = this;
    const sometimes = (chance: number) => (random.chance(chance) ? this.someRevision() : 0);
    return {
      ...this.keys(0.8),
      limit: random.pick([0, 0, 1, 2, 5, -1]),
      revision: sometimes(0.25),
      sort_order: random.pick(['NONE', 'NONE', 'ASCEND', 'DESCEND']),
      sort_target: random.pick(['KEY', 'KEY', 'VERSION', 'CREATE', 'MOD', 'VALUE']),
      keys_only: random.chance(0.15),
      count_only: random.chance(0.1),
      min_mod_revision: sometimes(0.1),
      max_mod_revision: sometimes(0.1),
      min_create_revision: sometimes(0.1),
      max_create_revision: sometimes(0.1),
    };
  }

  private comparison() {
    const { random } = this;
    const operands = {
      VERSION: { version: random.integer(0, 3) },
      CREATE: { create_revision: random.chance(0.3) ? 0 : this.someRevision() },
      MOD: { mod_revision: this.someRevision() },
      VALUE: { value: random.pick(VALUES) },
      LEASE: { lease: random.pick(['0', ...LEASES]) },
    };
    const targets = Object.keys(operands);
    const target = random.pick(targets);
    const result = random.pick(['EQUAL', 'NOT_EQUAL', 'GREATER', 'LESS']);
    return { ...this.keys(0.2), target, result, ...operands[random.chance(0.05) ? random.pick(targets) : target] };
  }

  private txn(depth: number): object {
    const { random } = this;
    const several = <T>(most: number, make: () => T) => Array.from({ length: random.integer(0, most) }, make);
    const operation = () => {
      const kind = random.fraction();
      if (kind < 0.35) return { request_put: this.put() };
      if (kind < 0.5) return { request_delete_range: this.deletion() };
      if (kind < 0.65 && depth < 3) return { request_txn: this.txn(depth + 1) };
      return kind < 0.995 ? { request_range: this.range() } : {};
    };
    return {
      compare: several(2, () => this.comparison()),
      success: several(3, operation),
      failure: several(3, operation),
    };
  }
}
