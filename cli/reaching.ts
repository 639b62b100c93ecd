// The files with which a command connects, and what to say when it reaches no learner.
import { DEFAULT_CLIENT_PORT } from '../lib/runtime/endpoint.js';
import { type TlsParts, usablePem } from '../lib/runtime/pem.js';
import { messageOf } from '../lib/runtime/rpc-error.js';
import { TlsFiles } from '../lib/runtime/tls-files.js';
import { CommandError, EXIT } from './exit.js';

export const DEFAULT_ENDPOINT: string = `127.0.0.1:${DEFAULT_CLIENT_PORT}`;

export interface ReachFlags {
  endpoints: string[];
  tlsCa?: string;
  tlsCert?: string;
  tlsKey?: string;
  tlsServerName?: string;
  user?: string;
}

/** The checked contents of the files, or undefined if no flag asks for TLS. */
export function tlsOf(flags: ReachFlags): (TlsParts<string> & { serverName?: string }) | undefined {
  const { tlsCa, tlsCert, tlsKey, tlsServerName: serverName } = flags;
  if ((tlsCa ?? tlsCert ?? tlsKey ?? serverName) === undefined) return undefined;
  const files = filesOf(flags);
  try {
    if ((tlsCert === undefined) !== (tlsKey === undefined))
      throw new Error(`${files.names.cert} and ${files.names.key} must be given together`);
    return { ...usablePem(files.read(), files.names), serverName };
  } catch (error) {
    throw new CommandError(messageOf(error), EXIT.usage);
  }
}

/** Lines on what in these flags, or beside them, may be behind the `reason` for which no learner answered. */
export function likelyMistakes(flags: ReachFlags, reason: string): string[] {
  return [tlsMistake(flags, reason), unreadVariables(flags)].filter((line) => line !== undefined);
}

/** Only their names are shown, since one may hold a password. */
export function unreadVariables({ endpoints, tlsCa, tlsCert, tlsKey, user }: ReachFlags): string | undefined {
  const counterparts = [
    ['ETCDCTL_ENDPOINTS', 'SYNOD_ENDPOINTS', endpoints.join() !== DEFAULT_ENDPOINT],
    ['ETCDCTL_CACERT', 'SYNOD_TLS_CA', tlsCa],
    ['ETCDCTL_CERT', 'SYNOD_TLS_CERT', tlsCert],
    ['ETCDCTL_KEY', 'SYNOD_TLS_KEY', tlsKey],
    ['ETCDCTL_USER', 'SYNOD_USER', user],
    ['ETCDCTL_PASSWORD', 'SYNOD_PASSWORD', user],
  ] as const;
  const unread = counterparts.filter(([theirs, , isGiven]) => process.env[theirs] && !isGiven);
  if (unread.length === 0) return undefined;
  return `etcdctl's variables are not read: set ${unread.map(([theirs, ours]) => `${ours} for ${theirs}`).join(', ')}.`;
}

function tlsMistake(flags: ReachFlags, reason: string): string | undefined {
  if (/does not match certificate/.test(reason))
    return 'Use a name that its certificate lists, in --endpoints or --tls-server-name.';
  const tls = tlsOf(flags);
  if (tls || flags.endpoints.some((endpoint) => endpoint.startsWith('https:')))
    return filesOf(flags).explainDial(reason, tls?.cert);
  return /hung up/.test(reason) ? 'If it does, name its authority with --tls-ca.' : undefined;
}

function filesOf({ tlsCa: ca, tlsCert: cert, tlsKey: key }: ReachFlags): TlsFiles {
  return new TlsFiles({ ca, cert, key }, { ca: '--tls-ca', cert: '--tls-cert', key: '--tls-key' });
}
