import type { Outgoing, Route } from '../../peer/core.js';
import { encodeEnvelope } from '../../peer/frames.js';
import type { Message } from '../../peer/messages.js';
import { Callers } from './callers.js';
import { type DialContext, Dialler } from './dialler.js';
import type { Link } from './link.js';

/** A service's streams to its peers, by name. A message to a peer that is not connected is dropped. */
export class Links {
  readonly diallers = new Map<string, Dialler>();
  readonly callers: Callers;
  /** Links with something queued since the last `send`. */
  private readonly touched = new Set<Link>();
  /** The level that every open stream has been checked against. */
  private level = 1;

  constructor(
    private readonly context: DialContext,
    /** Asks for a call of `send` soon, with or without messages. */
    wake: () => void,
  ) {
    this.callers = new Callers(context, (link) => {
      this.touched.add(link);
      wake();
    });
  }

  /** Whether some wanted stream is not open yet. */
  get isDialling(): boolean {
    for (const dialler of this.diallers.values()) if (!dialler.isUp) return true;
    return false;
  }

  /** Dials the peers that are new, and hangs up on those that are no longer wanted. The last route for a name holds. */
  setRoutes(routes: Route[]): void {
    const wanted = new Map(routes.map((route) => [route.name, route]));
    for (const [name, dialler] of this.diallers) {
      if (wanted.get(name)?.address === dialler.route.address) continue;
      this.diallers.delete(name);
      dialler.close();
    }
    for (const [name, route] of wanted)
      if (!this.diallers.has(name)) this.diallers.set(name, new Dialler(route, this.context));
  }

  send(messages: Outgoing[]): void {
    if (this.context.core.level > this.level) this.turnAwayOld();
    const encoded = new Map<Message, Buffer>();
    for (const outgoing of messages) {
      const link = this.diallers.get(outgoing.to)?.link(outgoing.message) ?? this.callers.link(outgoing.to);
      if (!link) continue;
      const envelope = encoded.get(outgoing.message) ?? encodeEnvelope(outgoing);
      encoded.set(outgoing.message, envelope);
      link.enqueue(envelope, outgoing.slackMs);
      this.touched.add(link);
    }
    for (const link of this.touched) link.release();
    this.touched.clear();
  }

  tick(): void {
    for (const dialler of this.diallers.values()) dialler.tick();
    this.callers.tick();
  }

  close(): void {
    this.setRoutes([]);
    this.callers.close();
  }

  private turnAwayOld(): void {
    this.level = this.context.core.level;
    for (const dialler of this.diallers.values()) dialler.hangUpIfTooOld();
    this.callers.dropTooOld();
  }
}
