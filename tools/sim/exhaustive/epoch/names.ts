import { memberNames } from '../../../../lib/paxos/membership.js';
import type { Value, Vote } from '../../../../lib/paxos/types.js';
import { entryCodec } from '../../../../lib/peer/codec.js';

export type FullVote = Vote & { value: Value };

const names = new WeakMap<Value, string>();

/** All that tells a value from any other, in words. An id begins with the ballot that made the value. */
export function nameOf(value: Value): string {
  const name = names.get(value) ?? describe(value);
  names.set(value, name);
  return name;
}

/** For a vote, or a proposal. */
export function placed({ slot, ballot, value }: Pick<FullVote, 'slot' | 'ballot' | 'value'>): string {
  return `${nameOf(value)} in slot ${slot} of p${ballot.round}`;
}

function describe({ id, payload, stop }: Value): string {
  const maker = `p${id.split('.')[0]}`;
  if (stop) return `${maker}'s stop (${memberNames(stop).join(' ')} from ${stop.firstSlot})`;
  const { carry, registers } = entryCodec.decode(payload);
  if (carry) return `${maker}'s carry ${carry.part}/${carry.parts} (${registers.map(({ name }) => name).join(' ')})`;
  return id ? `${maker}'s put` : 'no-op';
}
