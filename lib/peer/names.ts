import type { Role } from './messages.js';

export const NAME_RULE =
  'A name has 1 to 63 letters, digits, dots, hyphens or underscores, and starts with a letter or digit.';

/** Names of processes appear in logs, metric labels and lists of flags, so they are plain. */
export function isName(text: string): boolean {
  return /^[a-z0-9][\w.-]{0,62}$/i.test(text);
}

/** The name under which one of a node's three services takes part. */
export function serviceName(role: Role, node: string): string {
  return `${role}-${node}`;
}
