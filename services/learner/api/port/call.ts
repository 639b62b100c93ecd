import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { status } from '@grpc/grpc-js';
import { DEFAULT_TIMEOUT_MS, MAX_TIMEOUT_MS } from '../../../../lib/public/limits.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { Caller } from '../../database/users/users.js';
import type { Release } from './admission.js';
import type { Usage } from './connections.js';

/** A call fails this much before its deadline, or a tenth of the time, so that the client hears why. */
const DEADLINE_MARGIN_MS = 200;

/** What a handler knows of a call, whichever transport brought it. */
export interface Call {
  /** Names the client's connection, for its share of the limits. */
  connection: string;
  usage: Usage;
  /** How long to wait for consensus, each time. Nothing limits the call as a whole but its client's deadline. */
  timeoutMs: number;
  /** etcd's `hasleader` metadata: fail at once if there is no leader. */
  needsLeader: boolean;
  /** The metadata `token`, or else `authorization`, or nothing. */
  token: string;
  /** Of the client's certificate, if one was verified. */
  commonName(): string;
  /** The door sets it, from those two, before the handler runs. */
  caller: Caller | undefined;
  /** Aborts when the client is gone, its deadline passes or the learner stops. The reason is a `RpcError`. */
  cancellation(): AbortSignal;
  /** Runs `release` once the reply has left. */
  afterReply(release: Release): void;
}

/** A message that is made while it is sent, no faster than the client reads. */
export interface LongReply {
  /** Exactly what the pieces add up to. */
  bytes: number;
  /** Of up to about a megabyte, cut anywhere. One is taken in each turn of the event loop. A throw resets the call. */
  pieces: Iterable<Buffer> | AsyncIterable<Buffer>;
  /** What it keeps in memory besides the piece that is being sent. */
  heldBytes?: number;
  /** Called once, however the sending ends. */
  release?(): void;
}

/** An encoded response. */
export type Reply = Buffer | LongReply;

/** The encoded requests of a streaming call. None is read from the connection until the handler wants it. */
export interface Requests {
  /** Of a method that takes only one. */
  readonly request?: Buffer | undefined;
  /** `onEnd` runs when the client has closed its side. */
  read(onRequest: (request: Buffer) => void, onEnd: () => void): void;
  pause(): void;
  resume(): void;
}

/** The same call with some fields changed. Its caller stays that of the original, which the door may set later. */
export function alteredCall(call: Call, changes: Partial<Call>): Call {
  return Object.assign(Object.create(call) as Call, changes);
}

export function isLong(reply: unknown): reply is LongReply {
  return (reply as LongReply).pieces !== undefined;
}

export function cancelledError(): RpcError {
  return new RpcError(status.CANCELLED, 'the call was cancelled');
}

/** How long to wait for consensus, in a call that has `leftMs` until its deadline. */
export function timeoutWithin(leftMs: number): number {
  const timeoutMs = Number.isFinite(leftMs) ? leftMs - Math.min(DEADLINE_MARGIN_MS, leftMs / 10) : DEFAULT_TIMEOUT_MS;
  return Math.max(1, Math.min(timeoutMs, MAX_TIMEOUT_MS));
}

/** Reading a certificate takes longer than serving a call. */
const commonNames = new WeakMap<Socket, string>();

export function commonNameOf(socket: Socket | undefined): string {
  const secure = socket as TLSSocket | undefined;
  if (!secure?.authorized) return '';
  const name = commonNames.get(secure) ?? [secure.getPeerCertificate()?.subject?.CN ?? ''].flat().at(-1) ?? '';
  commonNames.set(secure, name);
  return name;
}
