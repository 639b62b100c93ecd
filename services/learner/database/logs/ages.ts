// Retention by age. No date is stored or compared: learners report how much time has passed, through the log, and a log
// adds that up for groups of its entries. So every age is a lower bound, whatever any wall clock says.

/** The feature level that brought it. */
export const AGE_LEVEL = 2;
/** A cohort takes in the entries of at least this share of the limit. */
const COHORTS_PER_LIMIT = 32;
/** Raising the limit leaves the narrow cohorts of the old one, so there is room for more. */
export const MAX_COHORTS = 2 * COHORTS_PER_LIMIT;

/** It is replaced and never changed, so that a copy can keep the old one. */
export interface Ages {
  readonly maxSeconds: number;
  /** In which the log last aged, or 0. */
  readonly slot: number;
  /** Oldest first. The entries below `end` are at least `ageMs` old. */
  readonly cohorts: readonly { end: number; ageMs: number }[];
}

/** What aging needs of a log. */
interface Aging {
  readonly record: { readonly first: number; readonly next: number; ages?: Ages | undefined };
  trim(offset: number): void;
}

export function cohortMs({ maxSeconds }: Ages): number {
  return (maxSeconds * 1000) / COHORTS_PER_LIMIT;
}

/** 0 ends the limit, and forgets the ages. */
export function limitAge(log: Aging, maxSeconds: number): void {
  if (maxSeconds === 0) delete log.record.ages;
  else dropOld(log, { slot: 0, cohorts: [], ...log.record.ages, maxSeconds });
}

/** `elapsedMs` has passed since the log last aged. Entries that came meanwhile may be new, so they start at 0. */
export function age(log: Aging, elapsedMs: number, slot: number): void {
  const ages = log.record.ages as Ages;
  const cohorts = ages.cohorts.map(({ end, ageMs }) => ({ end, ageMs: ageMs + elapsedMs }));
  const { end = 0, ageMs = Number.POSITIVE_INFINITY } = cohorts.at(-1) ?? {};
  const { next } = log.record;
  if (next > end && ageMs >= cohortMs(ages) && cohorts.length < MAX_COHORTS) cohorts.push({ end: next, ageMs: 0 });
  dropOld(log, { ...ages, slot, cohorts });
}

function dropOld(log: Aging, ages: Ages): void {
  const { record } = log;
  const tooOld = ages.cohorts.findLast(({ ageMs }) => ageMs >= ages.maxSeconds * 1000);
  if (tooOld !== undefined) log.trim(Math.min(tooOld.end, record.next));
  record.ages = { ...ages, cohorts: ages.cohorts.filter(({ end }) => end > record.first) };
}
