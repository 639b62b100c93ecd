import type { SecureContext } from 'node:tls';
import { type Core, greetingOf, type Route } from '../../peer/core.js';
import type { Frame } from '../../peer/frames.js';
import { type Release, whyTooOld } from '../../peer/levels.js';
import type { Message, Peer } from '../../peer/messages.js';
import type { Address } from '../address.js';
import { HostName } from '../host-name.js';
import type { Logger } from '../log.js';
import { overGrpc } from './grpc-streams.js';
import { Link, type LinkEvents, receiveFrame } from './link.js';
import { type Call, inMemory, type Wire, type WireEvents } from './wires.js';

/** The system would wait minutes on an old address that drops packets. */
const CONNECT_MS = 1300;
const SILENCE_MS = 2500;
const REDIAL_MS = 150;
/** A ping waits for a frame to ride on, and goes alone if none has come by the later time. */
const PING_MS = 900;
const PING_ALONE_MS = 1300;

export interface DialContext {
  self: Peer;
  core: Pick<Core, 'release' | 'marks' | 'level'>;
  events: LinkEvents;
  log: Logger;
  now(): number;
  /** For one attempt, if peers talk over TLS. */
  secureContext(): SecureContext | undefined;
  /** Whether a peer may be dialled without TLS all the same. */
  isTlsOptional?: boolean | undefined;
  /** Names the file and the mistake, if TLS is why a dial failed. */
  explainDial?(reason: string): string | undefined;
  /** Whatever takes the streams to a service, if that runs in this process. */
  callersOf(name: string): { accept(call: Call, firstFrame?: Buffer): void } | undefined;
}

interface Attempt {
  link: Link;
  /** Undefined until the peer has said who it is. */
  greeted: Release | undefined;
  heardAtMs: number;
  pingedAtMs: number;
  wire: Wire;
}

/** Keeps a stream open to one peer. Each attempt has a new connection, and has the name looked up afresh meanwhile. */
export class Dialler {
  /** Why the peer cannot be reached, for people; empty while it can. */
  problem = '';
  /** Where TLS is optional, attempts go with and without it in turn until one succeeds. */
  skipsTls = false;
  /** Why the attempt with TLS failed, while the one without it is under way. */
  private tlsCause = '';
  private attempt: Attempt | undefined;
  private redialAtMs = 0;
  private isClosed = false;
  private readonly host: HostName;

  constructor(
    readonly route: Route,
    private readonly context: DialContext,
  ) {
    this.host = new HostName(route.address, (hasMoved) => this.onLookup(hasMoved));
    this.host.refresh();
    this.dial();
  }

  get isUp(): boolean {
    return this.attempt?.greeted !== undefined;
  }

  /** The link, ready to have this message queued. */
  link(message: Message): Link | undefined {
    if (!this.attempt?.greeted) return undefined;
    // The pong would cost the very frame that a quiet heartbeat saves.
    if (message.kind !== 'heartbeat' || !message.quiet) this.ping(this.attempt, PING_MS);
    return this.attempt.link;
  }

  tick(): void {
    const { attempt } = this;
    const now = this.context.now();
    if (!attempt) {
      if (now < this.redialAtMs) return;
      this.host.refresh();
      this.dial();
    } else if (now - attempt.heardAtMs > (attempt.greeted ? SILENCE_MS : CONNECT_MS)) {
      this.fail(attempt, 'no answer');
    } else if (attempt.greeted && this.ping(attempt, PING_ALONE_MS)) attempt.link.flush();
  }

  hangUpIfTooOld(): void {
    const { attempt } = this;
    const tooOld = attempt?.greeted && whyTooOld(this.route.name, attempt.greeted, this.context.core.level);
    if (attempt && tooOld) this.fail(attempt, tooOld);
  }

  close(): void {
    this.isClosed = true;
    this.hangUp();
  }

  private hangUp(): void {
    const { attempt } = this;
    this.attempt = undefined;
    attempt?.link.close();
    attempt?.wire.hangUp();
    if (attempt?.greeted) this.context.events.disconnected(this.route);
  }

  private onLookup(hasMoved: boolean): void {
    if (this.isClosed || this.isUp) return;
    if (this.host.addresses.length === 0) {
      this.hangUp();
      this.onProblem(this.host.problem, REDIAL_MS);
    } else if (hasMoved) {
      this.hangUp();
      this.problem = this.describe('no answer');
      this.dial();
    }
  }

  private dial(): void {
    const { context, host } = this;
    const local = context.callersOf(this.route.name);
    if (!local && host.addresses.length === 0) {
      this.problem ||= this.describe(host.problem || 'the lookup of its name has not ended');
      return;
    }
    const events: WireEvents = {
      onFrame: (bytes) => this.onData(attempt, bytes),
      onEnd: (cause) => this.fail(attempt, cause),
    };
    const wire = local
      ? inMemory((call) => local.accept(call), events)
      : overGrpc(host.parsed as Address, host.addresses, this.skipsTls ? undefined : context.secureContext(), events);
    const link = new Link(wire);
    const attempt: Attempt = {
      wire,
      link,
      greeted: undefined,
      heardAtMs: context.now(),
      pingedAtMs: Number.NEGATIVE_INFINITY,
    };
    this.attempt = attempt;
    link.hello({ ...this.context.self, ...greetingOf(this.context.core), to: this.route.name });
  }

  private onData(attempt: Attempt, bytes: Buffer): void {
    if (attempt !== this.attempt) return;
    const frame = receiveFrame(bytes);
    if (typeof frame === 'string') {
      this.fail(attempt, `it sent a ${frame}`);
      return;
    }
    const { events, now } = this.context;
    attempt.heardAtMs = now();
    if (!attempt.greeted && !this.greet(attempt, frame)) return;
    if (frame.pong > 0) events.measured(this.route, Math.max(0, now() - frame.pong));
    for (const envelope of frame.envelopes) events.receive(this.route, envelope);
  }

  private greet(attempt: Attempt, { hello }: Frame): boolean {
    const { name, role, address } = this.route;
    if (hello?.name !== name || hello.role !== role) {
      this.fail(attempt, `the process there is the ${hello?.role} ${JSON.stringify(hello?.name)}`);
      return false;
    }
    const tooOld = whyTooOld(name, hello, this.context.core.level);
    if (tooOld) {
      this.fail(attempt, tooOld);
      return false;
    }
    attempt.greeted = hello;
    this.problem = '';
    this.context.log.info({ peer: name, address }, this.skipsTls ? 'connected without TLS' : 'connected');
    this.context.events.connected(this.route, hello);
    return true;
  }

  private ping(attempt: Attempt, afterMs: number): boolean {
    const now = this.context.now();
    if (now - attempt.pingedAtMs < afterMs) return false;
    attempt.pingedAtMs = attempt.link.ping = now;
    return true;
  }

  private fail(attempt: Attempt, cause: string): void {
    if (attempt !== this.attempt) return;
    const [isFirstTry, wasFallback] = [!attempt.greeted && !this.skipsTls, !attempt.greeted && this.skipsTls];
    const mistake = isFirstTry ? this.context.explainDial?.(cause) : undefined;
    const causes = [cause, this.host.problem].filter((each) => each !== '');
    const problem = causes.join(', and ') + (mistake ? `. ${mistake}` : '');
    this.skipsTls = isFirstTry && this.context.isTlsOptional === true;
    if (this.skipsTls) this.tlsCause = problem;
    else
      this.onProblem(wasFallback ? `${problem}. With TLS: ${this.tlsCause}` : problem, attempt.greeted ? 0 : REDIAL_MS);
    this.hangUp();
  }

  private onProblem(cause: string, redialInMs: number): void {
    const problem = this.describe(cause);
    if (problem !== this.problem) this.context.log.warn({ peer: this.route.name, problem }, 'peer is down');
    this.problem = problem;
    this.redialAtMs = this.context.now() + redialInMs;
  }

  private describe(cause: string): string {
    return `cannot be reached at ${this.route.address}: ${cause}`;
  }
}
