import type { RangeRequest } from '../../../../generated/public/etcdserverpb/RangeRequest.js';
import type { RequestOp } from '../../../../generated/public/etcdserverpb/RequestOp.js';
import type { Command } from '../../../../generated/public/synod/v1/Command.js';
import type { Random } from '../../../history/random.js';
import type { Client, Script } from './client.js';

/** Few, so that clients meet. */
const KEYS = [...'abcdef'].map((letter) => Buffer.from(`k/${letter}`));

export function anyKey(random: Random): Buffer {
  return random.pick(KEYS);
}

/** One key, or a range that holds some. */
export function anySpan(random: Random): { key: Buffer; range_end: Buffer } {
  const at = random.integer(0, KEYS.length - 1);
  const end = random.chance(0.5) ? Buffer.alloc(0) : (KEYS[at + random.integer(1, 4)] ?? Buffer.from('k0'));
  return { key: KEYS[at] as Buffer, range_end: end };
}

/** Puts, deletes, reads the present and the past, runs transactions, and compacts. */
export function* useKeys(client: Client): Script {
  const { random, stage } = client;
  while (stage.isRunning) {
    yield* client.think();
    const reads = random.chance(0.3);
    const result = yield* reads ? client.read({ range: anyRange(client, true) }) : client.write(anyWrite(client));
    if (reads && result?.error?.message.includes('compacted')) stage.note('read-compacted');
    if (result?.txn) stage.note(result.txn.succeeded ? 'txn-succeeded' : 'txn-failed');
  }
}

/** Near the present, and now and then beyond it. */
function anyRevision({ random, stage }: Client): number {
  return Math.max(1, stage.referee.model.keys.revision + 1 - random.integer(0, random.pick([4, 40])));
}

function anyRange(client: Client, inThePast: boolean): RangeRequest {
  const { random } = client;
  return {
    ...anySpan(random),
    revision: inThePast && random.chance(0.4) ? anyRevision(client) : 0,
    limit: random.pick([0, 0, 2]),
    sort_order: random.pick(['NONE', 'DESCEND'] as const),
  };
}

function anyWrite(client: Client): Command {
  const { random } = client;
  const prev_kv = random.chance(0.5);
  if (random.chance(0.03)) return { compact: { revision: anyRevision(client) } };
  if (random.chance(0.15)) return { delete_range: { ...anySpan(random), prev_kv } };
  if (random.chance(0.5)) return { put: { key: anyKey(random), value: client.value(), prev_kv } };
  const result = random.pick(['EQUAL', 'NOT_EQUAL', 'LESS', 'GREATER'] as const);
  const compare = Array.from({ length: random.integer(1, 2) }, () =>
    random.chance(0.5)
      ? { key: anyKey(random), result, target: 'MOD' as const, mod_revision: anyRevision(client) }
      : { key: anyKey(random), result, target: 'VERSION' as const, version: random.integer(0, 3) },
  );
  return { txn: { compare, success: anyBranch(client), failure: anyBranch(client) } };
}

/** No key is written twice, which would be refused. */
function anyBranch(client: Client): RequestOp[] {
  const { random } = client;
  return KEYS.filter(() => random.chance(0.4)).map((key) => {
    if (random.chance(0.3)) return { request_range: anyRange(client, false) };
    if (random.chance(0.3)) return { request_delete_range: { key, prev_kv: true } };
    // A lease that is not there fails the whole transaction.
    return { request_put: { key, value: client.value(), lease: random.chance(0.03) ? 1 : 0 } };
  });
}
