/** Every field of a type. The compiler keeps such a list complete. */
export type Names<Options> = Readonly<Record<keyof Options, true>>;

/** What other libraries call an option, with what to write here. The first that the call takes is suggested. */
const MEANINGS: [written: RegExp, meant: string][] = [
  [/^(hosts?|port|endpoint|urls?|address(es)?|servers?)$/i, 'endpoints'],
  [/^(username|auth)$/i, 'user'],
  [/^(credentials|ssl)$/i, 'tls'],
  [/^(timeout|deadline)$/i, 'timeoutMs'],
  [/^ttl/i, 'ttlSeconds'],
  [/^ttl/i, 'lease'],
  [/^prev/i, 'previous'],
  [/^end$/i, 'to'],
];
/** A program that makes up names as it goes gets no more than this many warnings. */
const MAX_WARNINGS = 100;
const warned = new Set<string>();

/** Warns, once in a process, of options that `call` does not know. Programs that pass some must keep working. */
export function checkOptions(call: string, options: unknown, known: Readonly<Record<string, true>>): void {
  if (options === undefined || options === null) return;
  if (typeof options !== 'object') {
    warnOnce(call, `a ${typeof options} in place of its options`, known);
    return;
  }
  let unknown: string[] | undefined;
  for (const name in options) if (known[name] !== true) unknown = [...(unknown ?? []), name];
  if (unknown === undefined) return;
  const named = unknown.map((name) => `${JSON.stringify(name)}${suggestionFor(name, known)}`);
  warnOnce(call, `the unknown option${named.length > 1 ? 's' : ''} ${named.join(', ')}`, known);
}

function suggestionFor(name: string, known: object): string {
  const meant = MEANINGS.find(([written, each]) => written.test(name) && each in known)?.[1];
  return meant === undefined ? '' : ` (use ${meant})`;
}

function warnOnce(call: string, ignored: string, known: object): void {
  const message = `${call} ignores ${ignored}.`;
  if (warned.has(message) || warned.size >= MAX_WARNINGS) return;
  warned.add(message);
  process.emitWarning(`${message} It takes { ${Object.keys(known).join(', ')} }.`, {
    type: 'SynodWarning',
    code: 'SYNOD_UNKNOWN_OPTION',
  });
}
