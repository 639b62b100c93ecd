/** A model's word that a command fails. The real error's message must hold this one. */
export class Refused extends Error {}

/** Where `actual` departs from `expected`, which names only the fields that matter. Scalars are compared as text. */
export function difference(expected: unknown, actual: unknown, path = ''): string | undefined {
  if (expected === null || typeof expected !== 'object') {
    const [wanted, got] = [String(expected), String(actual)];
    return wanted === got ? undefined : `${path} is ${got.slice(0, 40).trim()} and not ${wanted.slice(0, 40).trim()}`;
  }
  if (actual === null || typeof actual !== 'object') return `${path} is missing`;
  for (const field of [...(Array.isArray(expected) ? ['length'] : []), ...Object.keys(expected)]) {
    const found = difference(Reflect.get(expected, field), Reflect.get(actual, field), `${path}.${field}`);
    if (found !== undefined) return found;
  }
  return undefined;
}
