/** Stays on in production: a service that finds the protocol broken stops rather than spread the damage. */
export function invariant(condition: unknown, what: string): asserts condition {
  if (!condition) throw new Error(`broken invariant: ${what}`);
}
