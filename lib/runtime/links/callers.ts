import { status } from '@grpc/grpc-js';
import { greetingOf } from '../../peer/core.js';
import type { Frame } from '../../peer/frames.js';
import { type Release, whyTooOld } from '../../peer/levels.js';
import type { Peer } from '../../peer/messages.js';
import { isName } from '../../peer/names.js';
import type { DialContext } from './dialler.js';
import { Link, receiveFrame } from './link.js';
import type { Call } from './wires.js';

const MAX_CALLERS = 256;
/** Diallers ping several times within this. */
const SILENCE_MS = 5000;

interface Caller {
  call: Call;
  link: Link;
  /** Undefined until it has said who it is. */
  peer: (Peer & { release: Release }) | undefined;
  heardAtMs: number;
}

/** The streams that other services have opened to this one. */
export class Callers {
  private readonly all = new Set<Caller>();
  private readonly named = new Map<string, Caller>();

  constructor(
    private readonly context: DialContext,
    /** A pong is waiting on this link. */
    private readonly onPing: (link: Link) => void,
  ) {}

  link(name: string): Link | undefined {
    return this.named.get(name)?.link;
  }

  get peers(): Peer[] {
    return [...this.named.values()].flatMap(({ peer }) => peer ?? []);
  }

  accept(call: Call, firstFrame?: Buffer): void {
    const caller: Caller = { call, link: new Link(call), peer: undefined, heardAtMs: this.context.now() };
    this.all.add(caller);
    call.events = {
      onFrame: (bytes) => this.onData(caller, bytes),
      onEnd: (cause) => this.drop(caller, status.UNAVAILABLE, cause),
    };
    if (this.all.size > MAX_CALLERS) this.drop(caller, status.RESOURCE_EXHAUSTED, `more than ${MAX_CALLERS} peers`);
    if (firstFrame) this.onData(caller, firstFrame);
  }

  tick(): void {
    const now = this.context.now();
    for (const caller of this.all)
      if (now - caller.heardAtMs > SILENCE_MS) this.drop(caller, status.UNAVAILABLE, 'silent for too long');
  }

  dropTooOld(): void {
    for (const caller of this.all) {
      const tooOld = caller.peer && whyTooOld(caller.peer.name, caller.peer.release, this.context.core.level);
      if (tooOld) this.drop(caller, status.FAILED_PRECONDITION, tooOld);
    }
  }

  close(): void {
    for (const caller of this.all) this.drop(caller, status.UNAVAILABLE, 'it is stopping');
  }

  private onData(caller: Caller, bytes: Buffer): void {
    if (!this.all.has(caller)) return;
    const frame = receiveFrame(bytes);
    if (typeof frame === 'string') {
      this.drop(caller, status.INVALID_ARGUMENT, frame);
      return;
    }
    const addressee = !caller.peer && frame.hello && this.context.callersOf(frame.hello.to);
    if (addressee && addressee !== this) {
      this.all.delete(caller);
      addressee.accept(caller.call, bytes);
      return;
    }
    caller.heardAtMs = this.context.now();
    const peer = caller.peer ?? this.greet(caller, frame);
    if (!peer) return;
    for (const envelope of frame.envelopes) this.context.events.receive(peer, envelope);
    if (frame.ping <= 0) return;
    caller.link.pong = frame.ping;
    this.onPing(caller.link);
  }

  private greet(caller: Caller, { hello }: Frame): Peer | undefined {
    const { self, core, events } = this.context;
    if (!hello || !isName(hello.name) || (hello.role !== 'proposer' && hello.role !== 'learner')) {
      this.drop(caller, status.INVALID_ARGUMENT, 'the first frame must name a proposer or a learner');
      return undefined;
    }
    // A stream that cannot be used must not take the place of one that can.
    const isMisdialled = hello.to !== '' && hello.to !== self.name;
    const refusal = isMisdialled
      ? `the process there is the ${self.role} ${JSON.stringify(self.name)}`
      : whyTooOld(hello.name, hello, core.level);
    if (refusal) {
      this.drop(caller, status.FAILED_PRECONDITION, refusal);
      return undefined;
    }
    const peer = { name: hello.name, role: hello.role, release: hello } as const;
    const earlier = this.named.get(peer.name);
    if (earlier) this.drop(earlier, status.ABORTED, `another process has connected under the name ${peer.name}`);
    caller.peer = peer;
    this.named.set(peer.name, caller);
    caller.link.hello({ ...self, ...greetingOf(core), to: '' });
    // Services of one role dial each other, and each judges the other by the stream that it opened itself.
    if (peer.role !== self.role) events.connected(peer, hello);
    return peer;
  }

  private drop(caller: Caller, code: status, reason: string): void {
    if (!this.all.delete(caller)) return;
    caller.link.close();
    caller.call.end(code, reason);
    const { peer } = caller;
    if (!peer) return;
    this.named.delete(peer.name);
    if (peer.role !== this.context.self.role) this.context.events.disconnected(peer);
  }
}
