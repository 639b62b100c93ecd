import type { Membership } from '../paxos/types.js';
import type { Release } from './levels.js';
import type { Envelope, Mark, Message, Peer } from './messages.js';

/** Everything that a protocol core gets from outside. Production and the simulator each supply one. */
export interface Host<Event> {
  /** Milliseconds on a clock that never falls. Only progress depends on it, never safety. */
  now(): number;
  /** From 0 up to 1. */
  random(): number;
  /** For logs, metrics and the simulator's checks. */
  observe(event: Event): void;
}

export interface Outgoing extends Envelope {
  to: string;
  /** How long it may wait to share a frame with others. Zero if a client is waiting for it. */
  slackMs: number;
}

export interface Route extends Peer {
  address: string;
}

/** What each end of a stream tells the other before any message. */
export interface Greeting extends Release {
  marks: Mark[];
}

export function greetingOf({ release, marks }: Pick<Core, 'release' | 'marks'>): Greeting {
  return { ...release, marks };
}

/** The shape of all three roles: messages and ticks go in, and `drain` gives what to send. */
export interface Core {
  readonly release: Release;
  /** The latest that it has seen of each acceptor's disk. */
  readonly marks: Mark[];
  /** A peer that does not support this level is turned away, and nothing that a drain gives may reach it. */
  readonly level: number;
  connected(peer: Peer, greeting: Greeting): void;
  disconnected(peer: Peer): void;
  receive(from: Peer, envelope: Envelope): void;
  measured(peer: Peer, roundTripMs: number): void;
  tick(): void;
  /** How soon the next tick is wanted. */
  readonly tickMs: number;
  /** Makes durable whatever the messages depend on, and hands them over. One call is one group commit. */
  drain(): Outgoing[];
  /** The peers that this service dials. */
  routes(): Route[];
}

export const BUSY_TICK_MS = 10;
export const IDLE_TICK_MS = 200;
/** How often services that are not leading ask each other how they are. */
export const POLL_MS = 950;
/** The driver rounds a long sleep down to a beat of 200 ms. With this on top of POLL_MS, it ends after a second. */
const BEAT_MARGIN_MS = 60;
/** A peer that has missed this many milliseconds of polls is taken to be down. */
export const SILENCE_MS = 2300;
/** Before a message is sent again it gets time to cross a link this slow (16 Mbit/s), or the repeats would choke it. */
export const SLOWEST_BYTES_PER_MS = 2000;
export const DEFAULT_ELECTION_TIMEOUT_MS = 500;

/** With nothing to watch for, a service sleeps until its next poll. */
export function untilPollMs(polledAtMs: number, nowMs: number): number {
  return BEAT_MARGIN_MS + Math.max(0, polledAtMs + POLL_MS - nowMs);
}

/** Collects messages, and stamps each with the cluster and epoch in which it was made. */
export class Outbox {
  private messages: Outgoing[] = [];

  constructor(private readonly membership: () => Pick<Membership, 'clusterId' | 'epoch'> | undefined) {}

  send(to: string, message: Message, slackMs = 0): void {
    const membership = this.membership();
    this.messages.push({ to, clusterId: membership?.clusterId ?? '', epoch: membership?.epoch ?? 0, message, slackMs });
  }

  broadcast(names: Iterable<string>, message: Message): void {
    for (const name of names) this.send(name, message);
  }

  take(): Outgoing[] {
    const messages = this.messages;
    this.messages = [];
    return messages;
  }
}

/** A positive integer that no other start of any service will pick, with room to count up from it. */
export function randomId(host: Pick<Host<never>, 'random'>): number {
  return 1 + Math.floor(host.random() * 2 ** 52);
}

export function inEpochOf(envelope: Envelope, membership: Membership | undefined): boolean {
  return envelope.epoch === membership?.epoch && envelope.clusterId === membership.clusterId;
}

/** An acceptor that has just connected may be of a cluster that a recovery replaced. It must hear that before it votes. */
export function fence(outbox: Outbox, acceptor: string, membership: Membership | undefined): void {
  if (membership?.forks.length) outbox.send(acceptor, { kind: 'install', membership });
}
