import { WireReader } from '../../../lib/public/wire-reader.js';

/**
 * The results of one batch, as an encoded `BatchResults`. A buffer for each result would cost about as much to make,
 * keep and store as its command does to apply.
 */
export type Results = Buffer;

/** `BatchResults.results`. */
export const RESULT_FIELD = 1;

/** Views of the encoded `synod.v1.Result`s. */
export function splitResults(results: Results): Buffer[] {
  const each: Buffer[] = [];
  for (const reader = new WireReader(results); reader.next(); ) each.push(reader.bytes());
  return each;
}

export function countResults(results: Results): number {
  let count = 0;
  for (const reader = new WireReader(results); reader.next(); reader.skip()) count++;
  return count;
}
