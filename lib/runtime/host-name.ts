import dns from 'node:dns';
import { isIP } from 'node:net';
import { type Address, parseAddress } from './address.js';
import { messageOf } from './rpc-error.js';

/** Node runs lookups on at most half of its thread pool, and none can be cancelled. */
const LOOKUP_THREADS = Math.ceil((Number(process.env.UV_THREADPOOL_SIZE) || 4) / 2);
/** Names that fail slowly take turns on all but one of those threads, so that the other names always find one. */
const lanes: Promise<unknown>[] = Array.from({ length: Math.max(1, LOOKUP_THREADS - 1) }, () => Promise.resolve());
const SLOW_MS = 500;

interface Answer {
  addresses: string[];
  /** The system's code for the failure; empty if there was none. */
  error: string;
  elapsedMs: number;
}

/** The lookups that have not ended, by name. Peers may share a name. */
const underWay = new Map<string, Promise<Answer>>();

async function lookUp(name: string): Promise<Answer> {
  const startedAtMs = performance.now();
  const outcome = await dns.promises.lookup(name, { all: true }).then(
    (found) => ({ addresses: found.map(({ address }) => address), error: '' }),
    (error: NodeJS.ErrnoException) => ({ addresses: [], error: error.code ?? error.message }),
  );
  underWay.delete(name);
  return { ...outcome, elapsedMs: performance.now() - startedAtMs };
}

function lookUpInLane(name: string): Promise<Answer> {
  const answer = (lanes.shift() as Promise<unknown>).then(() => lookUp(name));
  lanes.push(answer);
  return answer;
}

/** What is known of another process's host. A dial never waits for a lookup while it has addresses to try. */
export class HostName {
  addresses: string[] = [];
  /** For people: why the last lookup failed; empty if it did not. */
  problem = '';
  private isAsking = false;
  private failsSlowly = false;
  /** Undefined if the address is malformed, as one that a peer has passed on may be. */
  readonly parsed: Address | undefined;

  constructor(
    address: string,
    private readonly onNews: (hasMoved: boolean) => void,
  ) {
    try {
      this.parsed = parseAddress(address);
      if (isIP(this.parsed.host)) this.addresses = [this.parsed.host];
    } catch (error) {
      this.problem = messageOf(error);
    }
  }

  /** Looks the name up, unless that is under way. */
  refresh(): void {
    const name = this.parsed?.host;
    if (name === undefined || this.isAsking || isIP(name)) return;
    this.isAsking = true;
    const answer = underWay.get(name) ?? (this.failsSlowly ? lookUpInLane(name) : lookUp(name));
    underWay.set(name, answer);
    void answer.then((it) => this.onAnswer(it));
  }

  private onAnswer({ addresses, error, elapsedMs }: Answer): void {
    const hasMoved = addresses.some((address) => !this.addresses.includes(address));
    this.isAsking = false;
    this.failsSlowly = error !== '' && elapsedMs > SLOW_MS;
    this.problem = error && `the lookup of its name failed (${error})`;
    // A resolver that is out of order says nothing against the last address. One that knows no such name does, but only
    // if it says so promptly: when one query of a search list times out, the system reports the answer to the next.
    if (error === '' || (error === 'ENOTFOUND' && !this.failsSlowly)) this.addresses = addresses;
    this.onNews(hasMoved);
  }
}
