import { randomBytes } from 'node:crypto';

/** From 0 up to 1. Ballots are unique only if incarnations are, so this does not rest on the engine's seed. */
export function secureRandom(): number {
  return Number(randomBytes(8).readBigUInt64BE() >> 11n) / 2 ** 53;
}
