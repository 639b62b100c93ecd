import { SynodError } from './errors.js';
import { checkOptions, type Names } from './known-options.js';

/** The contents of PEM files, not their paths. */
export interface TlsOptions {
  /** Who may sign the learners' certificates. The default is Node's own list. */
  ca?: string | Uint8Array;
  /** The client's certificate and key, for learners that ask for one. */
  cert?: string | Uint8Array;
  key?: string | Uint8Array;
  /** The name to expect in the learners' certificates, if it is not the endpoint's host. */
  serverName?: string;
}

export interface ClientOptions {
  /** Learners, nearest first, as a list or separated by commas. The default is `127.0.0.1:2379`. */
  endpoints?: string | readonly string[];
  /** Turns TLS on for every endpoint. An `https://` endpoint uses it anyway. */
  tls?: TlsOptions;
  /** The client logs in with these, and again whenever its token has ended. While authentication is off they do no harm. */
  user?: string;
  password?: string;
  /** The deadline of each call, retries included. The default is 10,000. */
  timeoutMs?: number;
  /** How long a learner may keep a call before another is tried. The default is 1,000, or a third of `timeoutMs`. */
  failoverMs?: number;
  /** Calls beyond this many unanswered ones fail at once as `overloaded`. The default is 262,144. */
  maxPendingCalls?: number;
  /** The same for their size. The default is 256 MiB. */
  maxPendingBytes?: number;
  /** Told each time the client gives up on an attempt and will try again. For logging. */
  onRetry?: (endpoint: string, reason: string) => void;
}

export interface CallOptions {
  /** Replaces the client's `timeoutMs` for this call. */
  timeoutMs?: number;
  signal?: AbortSignal;
  /** From `client.clusterId()`. In any other cluster a call on keys or logs fails as `history-lost`, a watch as `compacted`. */
  clusterId?: string;
}

export interface ReadOptions extends CallOptions {
  /** Answer from one learner's state, which may be behind. It needs no quorum. */
  stale?: boolean;
}

export const CALL_OPTIONS: Names<CallOptions> = { timeoutMs: true, signal: true, clusterId: true };
export const READ_OPTIONS: Names<ReadOptions> = { ...CALL_OPTIONS, stale: true };
const TLS_OPTIONS: Names<TlsOptions> = { ca: true, cert: true, key: true, serverName: true };
const CLIENT_OPTIONS: Names<ClientOptions> = {
  endpoints: true,
  tls: true,
  user: true,
  password: true,
  timeoutMs: true,
  failoverMs: true,
  maxPendingCalls: true,
  maxPendingBytes: true,
  onRetry: true,
};

/** Endpoints alone stand for `{ endpoints }`. */
export function clientOptionsFrom(given: ClientOptions | string | readonly string[]): ClientOptions {
  if (typeof given === 'string' || Array.isArray(given)) return { endpoints: given };
  if (given instanceof URL) return { endpoints: given.href };
  if (typeof given !== 'object' || given === null) {
    throw new SynodError(
      'invalid',
      `a client takes endpoints, such as '127.0.0.1:2379', or options, not ${String(given)}`,
    );
  }
  const options = given as ClientOptions;
  checkOptions('new Client', options, CLIENT_OPTIONS);
  // Any value at all would turn TLS on.
  if ((options.tls as unknown) === false) return { ...options, tls: undefined };
  if ((options.tls as unknown) !== true) checkOptions("new Client's tls", options.tls, TLS_OPTIONS);
  return options;
}

export type Settings = Required<
  Pick<ClientOptions, 'timeoutMs' | 'failoverMs' | 'maxPendingCalls' | 'maxPendingBytes'>
>;

export function settingsOf(options: ClientOptions): Settings {
  const timeoutMs = positive('timeoutMs', options.timeoutMs ?? 10_000);
  return {
    timeoutMs,
    failoverMs: positive('failoverMs', options.failoverMs ?? Math.min(1000, timeoutMs / 3)),
    maxPendingCalls: positive('maxPendingCalls', options.maxPendingCalls ?? 262_144),
    maxPendingBytes: positive('maxPendingBytes', options.maxPendingBytes ?? 256 * 1024 * 1024),
  };
}

export function timeoutOf(options: CallOptions | undefined, settings: Settings): number {
  return options?.timeoutMs === undefined ? settings.timeoutMs : positive('timeoutMs', options.timeoutMs);
}

function positive(name: string, value: number): number {
  if (typeof value === 'number' && value > 0) return value;
  throw new SynodError('invalid', `${name} must be a number above 0, not ${String(value)}`);
}
