import type { MessageOf } from '../../../lib/peer/messages.js';
import { type Context, expire, patienceMs, type Waiter } from './context.js';
import type { Machine } from './machine.js';
import type { ProposerLinks } from './proposer-links.js';

const MAX_BYTES = 16 * 1024 * 1024;
const REQUEST_OVERHEAD_BYTES = 2048;
const RESEND_MS = 300;

export interface RegisterWaiter extends Waiter<Buffer | undefined> {
  isAllowed?: (() => boolean) | undefined;
}

interface Request {
  message: MessageOf<'registerRequest'>;
  waiter: RegisterWaiter;
  sentAtMs: number;
  to: string | undefined;
  attempt: number;
}

const weigh = ({ message }: Request): number => REQUEST_OVERHEAD_BYTES + (message.value?.payload.length ?? 0);

/** Registers from earlier epochs are in the learner's state. Any proposer can read or write the current epoch's. */
export class RegisterRequests {
  private readonly requests = new Map<number, Request>();
  private bytes = 0;

  constructor(
    private readonly context: Context,
    private readonly machine: Machine,
    private readonly proposers: ProposerLinks,
    private readonly mayFollow: () => boolean,
  ) {}

  get isBusy(): boolean {
    return this.requests.size > 0;
  }

  add(name: string, payload: Buffer | undefined, waiter: RegisterWaiter): void {
    if (this.bytes >= MAX_BYTES) {
      waiter.reject({ kind: 'overloaded', reason: 'too many register calls are waiting at this learner' });
      return;
    }
    const id = this.context.nextId();
    const value = payload && { id: id.toString(36), origin: '', payload };
    const request: Request = {
      message: { kind: 'registerRequest', id, name, value },
      waiter,
      sentAtMs: 0,
      to: undefined,
      attempt: 0,
    };
    this.requests.set(id, request);
    this.bytes += weigh(request);
    this.transmit(request);
  }

  onResult({ id, value, marks }: MessageOf<'registerResult'>): void {
    for (const mark of marks) this.context.witness.see(mark);
    const request = this.requests.get(id);
    if (request && this.mayFollow()) this.finish(request, value?.payload);
  }

  /** Asks again at once: for everything, or for what went to one proposer. */
  resend(sentTo?: string): void {
    for (const request of this.requests.values()) {
      if (sentTo === undefined || request.to === sentTo) this.transmit(request);
    }
  }

  tick(): void {
    if (!this.isBusy) return;
    const overdue = this.context.host.now() - patienceMs(this.context, RESEND_MS, 8, 0);
    for (const request of this.requests.values()) {
      if (request.sentAtMs > overdue - RESEND_MS * Math.min(request.attempt, 3)) continue;
      request.attempt++;
      this.transmit(request);
    }
  }

  expire(nowMs: number): void {
    for (const request of this.requests.values()) if (expire(request.waiter, nowMs)) this.remove(request);
  }

  /** The message is stamped with the epoch in which the state was checked, and is void in any other. */
  private transmit(request: Request): void {
    if (this.machine.restoring || !this.mayFollow()) {
      // Each tick comes back to it.
      request.to = undefined;
      return;
    }
    if (request.waiter.isAllowed?.() === false) {
      // An earlier attempt may have been chosen, so this is no refusal.
      this.remove(request);
      request.waiter.reject({ kind: 'unavailable', reason: "the caller's rights changed during the call" });
      return;
    }
    const carried = this.machine.register(request.message.name);
    if (carried) {
      this.finish(request, carried);
      return;
    }
    request.sentAtMs = this.context.host.now();
    request.to = this.proposers.nearest(request.attempt);
    if (request.to !== undefined) this.context.outbox.send(request.to, request.message);
  }

  private finish(request: Request, value: Buffer | undefined): void {
    this.remove(request);
    request.waiter.resolve(value);
  }

  private remove(request: Request): void {
    this.requests.delete(request.message.id);
    this.bytes -= weigh(request);
  }
}
