/** Moves client flags from before the command, where etcdctl's users put them, to after it. */
export function commandFirst(args: string[]): string[] {
  let lead = 0;
  while (/^--(endpoints|timeout|tls-[a-z-]+|user|password-file|json)(=|$)/.test(args[lead] ?? '')) {
    lead += args[lead] === '--json' || args[lead]?.includes('=') ? 1 : 2;
  }
  const end = args.includes('--', lead) ? args.indexOf('--', lead) : args.length;
  return [...args.slice(lead, end), ...args.slice(0, lead), ...args.slice(end)];
}
