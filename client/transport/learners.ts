import { isIPv4 } from 'node:net';
import { hostname } from 'node:os';
import { Client as Channel, type ChannelOptions } from '@grpc/grpc-js';
import { MAX_REPLY_BYTES } from '../../lib/public/limits.js';
import { formatAddress } from '../../lib/runtime/address.js';
import { DEFAULT_CLIENT_PORT, type Endpoint, parseEndpoints } from '../../lib/runtime/endpoint.js';
import { HostName } from '../../lib/runtime/host-name.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { closedError, type Outcome, SynodError } from '../errors.js';
import { type ClientOptions, type Settings, settingsOf } from '../options.js';
import { type Security, securityFor } from './credentials.js';
import { Login } from './login.js';
import { Scouts } from './scouts.js';
import { type Failure, SILENCE, wantsToken } from './status.js';

const CHANNEL_OPTIONS: ChannelOptions = {
  // Without this a rebuilt channel could pick up the stuck connection of the old one.
  'grpc.use_local_subchannel_pool': 1,
  'grpc.service_config_disable_resolution': 1,
  'grpc.enable_channelz': 0,
  'grpc.enable_retries': 0,
  'grpc.enable_http_proxy': 0,
  // Learners show it in their listing of clients.
  'grpc.primary_user_agent': `synod-client (${encodeURIComponent(hostname())}:${process.pid})`,
  'grpc.max_receive_message_length': MAX_REPLY_BYTES,
  'grpc-node.flow_control_window': 8 * 1024 * 1024,
};
const BACKOFF_MS = { first: 20, most: 300 };
const MAX_PATIENCE_FACTOR = 8;
/** A login may take this much longer than another call, since checking a password is slow by design. */
const LOGIN_MS = 2000;

interface Patience {
  failures?: number;
  leftMs?: number;
  signals?: readonly (AbortSignal | undefined)[];
}

interface Target extends Security {
  address: string;
  port: number;
  host: HostName;
  /** The last link went by the name and had no answer, which may be the fault of the name's resolver. */
  triesKnownAddresses: boolean;
}

/** One connection to one learner. After any failure it is thrown away, which also resolves the name afresh. */
export class Link {
  /** Whether the learner has replied on it. */
  answered = false;
  /** Counts the replies that needed a quorum. */
  confirmations = 0;
  /** It takes no new calls. */
  retired = false;
  /** Called when the link is given up, so that every stream on it moves. */
  readonly onRetired = new Set<() => void>();

  constructor(
    readonly endpoint: string,
    readonly channel: Channel,
  ) {}
}

/** Which learner the client talks to, what went wrong with the others, and how long to wait for one. */
export class Learners {
  readonly settings: Settings;
  readonly login: Login | undefined;
  private readonly targets: Target[];
  private readonly onRetry: ClientOptions['onRetry'];
  private readonly closing = new AbortController();
  private disconnected = false;
  private index = 0;
  private link: Link | undefined;
  /** By endpoint, since the last success. */
  private readonly problems = new Map<string, string>();
  private overloaded = false;

  constructor(options: ClientOptions) {
    // `options` is not kept, so that logging a client never prints a private key.
    this.onRetry = options.onRetry;
    this.settings = settingsOf(options);
    this.login = Login.of(options);
    this.targets = endpointsOf(options).map((endpoint) => ({
      address: formatAddress(endpoint),
      port: endpoint.port,
      host: new HostName(formatAddress(endpoint), () => {}),
      triesKnownAddresses: false,
      ...securityFor(endpoint, options.tls),
    }));
  }

  get count(): number {
    return this.targets.length;
  }

  /** Aborted once the client is closed. */
  get closed(): AbortSignal {
    return this.closing.signal;
  }

  current(): Link {
    const target = this.targets[this.index];
    if (this.disconnected || target === undefined) throw closedError();
    this.link ??= this.connect(target);
    return this.link;
  }

  /** Gets a token if one is due, or says why it could not. Every call and stream begins with this. */
  async logIn(
    link: Link,
    { failures = 0, leftMs = Number.POSITIVE_INFINITY, signals = [] }: Patience = {},
  ): Promise<Failure | undefined> {
    if (!this.login?.isDue) return undefined;
    return this.login.run(link, Math.min(this.patienceMs(failures) + LOGIN_MS, leftMs), signals);
  }

  /** Whether another attempt, after another login, could do better than the one that failed with this message. */
  mayLogInAgain(link: Link, message: string): boolean {
    if (this.login === undefined || !wantsToken(message)) return false;
    this.note(link, 'it asked for a new token', false);
    return true;
  }

  /** Moves on to the next learner. Failures of a link that was already given up are its echoes, and are ignored. */
  failed(link: Link, reason: string): void {
    if (link !== this.link) return;
    this.note(link, reason, false);
    const target = this.targets[this.index] as Target;
    target.triesKnownAddresses = !link.answered && !target.triesKnownAddresses;
    this.index = (this.index + 1) % this.count;
    this.retire();
  }

  /** The learner works but is refusing load. Another would only pass the load on to the same acceptors. */
  busy(link: Link, reason: string): void {
    this.note(link, reason, true);
  }

  /** The learner did something that needs a quorum. */
  succeeded(link: Link): void {
    link.confirmations++;
    this.problems.clear();
    this.overloaded = false;
  }

  /** How long the next attempt may take. It doubles after each round of failures, in case the cluster is just slow. */
  patienceMs(failures: number): number {
    return this.settings.failoverMs * Math.min(MAX_PATIENCE_FACTOR, 2 ** Math.floor(failures / this.count));
  }

  /** The pause before the next attempt: none until every learner has been tried. */
  backoffMs(failures: number): number {
    if (!this.overloaded && failures % this.count !== 0) return 0;
    const rounds = Math.ceil(failures / this.count);
    return Math.min(BACKOFF_MS.most, BACKOFF_MS.first * 2 ** (rounds - 1)) * (0.5 + Math.random() / 2);
  }

  timeoutError(outcome: Outcome): SynodError {
    const byReason = new Map<string, string[]>();
    for (const [endpoint, reason] of this.problems) byReason.set(reason, [...(byReason.get(reason) ?? []), endpoint]);
    const known = [...byReason].map(([reason, endpoints]) => `${endpoints.join(',')}: ${reason}`).join('; ');
    const reasons = known || `${this.targets[this.index]?.address}: ${SILENCE}`;
    return new SynodError(this.overloaded ? 'overloaded' : 'timeout', `timed out at ${reasons}`, outcome);
  }

  /** Ends every call, and keeps the link for the client's own last ones. */
  refuseCalls(): void {
    this.closing.abort();
  }

  close(): void {
    this.disconnected = true;
    this.refuseCalls();
    this.retire();
  }

  private connect(target: Target): Link {
    const open = (route: string): Channel =>
      new Channel(route, target.credentials, {
        ...CHANNEL_OPTIONS,
        'grpc.default_authority': target.address,
        ...target.options,
        interceptors: this.login ? [this.login.interceptor] : [],
      });
    const openKnown = (): Channel | undefined => {
      const route = knownRoute(target);
      return route === undefined ? undefined : open(route);
    };
    target.host.refresh();
    const link = new Link(target.address, (target.triesKnownAddresses && openKnown()) || open(`dns:${target.address}`));
    const scouts = new Scouts(link.channel, openKnown, (channel) => this.retire(new Link(target.address, channel)));
    link.onRetired.add(() => scouts.stop());
    return link;
  }

  private note(link: Link, reason: string, overloaded: boolean): void {
    this.problems.set(link.endpoint, problemAfter(this.problems.get(link.endpoint), reason));
    this.overloaded = overloaded;
    const { onRetry } = this;
    // Not from in here, so that the callback may use or close the client.
    if (onRetry !== undefined) queueMicrotask(() => onRetry(link.endpoint, reason));
  }

  private retire(next?: Link): void {
    const { link } = this;
    if (link === undefined) return;
    this.link = next;
    link.retired = true;
    for (const listener of [...link.onRetired]) listener();
    link.channel.close();
  }
}

/** A machine that crashes may take the resolver along with the learner, and the name's last addresses then still serve. */
function knownRoute({ port, host }: Target): string | undefined {
  if (host.addresses.length === 0) return undefined;
  const v4 = host.addresses.filter(isIPv4);
  const [scheme, ips] = v4.length > 0 ? ['ipv4', v4] : ['ipv6', host.addresses];
  return `${scheme}:${ips.map((ip) => formatAddress({ host: ip, port })).join(',')}`;
}

/** A learner gives its reason just before the deadline. If that once comes late, the reason that it gave before stays. */
function problemAfter(earlier: string | undefined, reason: string): string {
  if (reason !== SILENCE || earlier === undefined || earlier === SILENCE) return reason;
  const ending = ` (then ${SILENCE})`;
  return earlier.endsWith(ending) ? earlier : earlier + ending;
}

function endpointsOf({ endpoints = `127.0.0.1:${DEFAULT_CLIENT_PORT}` }: ClientOptions): Endpoint[] {
  try {
    return parseEndpoints(typeof endpoints === 'string' ? endpoints : endpoints.join(','));
  } catch (error) {
    throw new SynodError('invalid', messageOf(error));
  }
}
