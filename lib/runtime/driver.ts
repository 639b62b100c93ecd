import type { Core } from '../peer/core.js';
import type { Peer } from '../peer/messages.js';
import type { DialContext } from './links/dialler.js';
import { Links } from './links/links.js';
import { type RolloutContext, RolloutGate } from './links/rollout-gate.js';
import { onBeatMs } from './timers.js';

/** How often links are checked and routes compared. */
const UPKEEP_MS = 90;
/** The longest sleep while a peer waits to be dialled again, or a rollout for this process. */
const DIALLING_TICK_MS = 100;
/** A tick is not moved for less than this. */
const NEAR_ENOUGH_MS = 6;

export interface DriverContext
  extends Omit<DialContext, 'core' | 'events'>,
    Pick<RolloutContext, 'isWorking' | 'hasSpareVoter'> {
  /** Tells the clock when the next tick is due. */
  sleepFor(ms: number): void;
  measured(peer: Peer, roundTripMs: number): void;
  /** How much later than asked a tick came. */
  lagged(ms: number): void;
  /** Called regularly, between turns of the core. */
  upkeep(): void;
  /** Must end the process. */
  fatal(error: unknown): void;
}

/**
 * Runs a protocol core on real streams and a real clock. Whatever arrives within one turn of the event loop is drained
 * together, which makes one synced commit and one frame for each peer.
 */
export class Driver {
  readonly links: Links;
  readonly gate: RolloutGate;
  private running = true;
  private draining = false;
  private timer: NodeJS.Timeout | undefined;
  private timerMs = 0;
  private tickAtMs = 0;
  private upkeepAtMs = 0;

  constructor(
    private readonly core: Core,
    private readonly context: DriverContext,
  ) {
    const measured = (peer: Peer, roundTripMs: number): void => {
      core.measured(peer, roundTripMs);
      context.measured(peer, roundTripMs);
    };
    const gate = new RolloutGate({
      ...context,
      dialled: () => [...this.links.diallers.values()].map(({ route, isUp }) => ({ ...route, isUp })),
      callers: () => this.links.callers.peers,
    });
    this.gate = gate;
    this.links = new Links(
      {
        ...context,
        core,
        events: {
          connected: (peer, greeting) => this.input(() => core.connected(peer, greeting)),
          disconnected: (peer) => this.input(() => core.disconnected(peer)),
          receive: (peer, envelope) =>
            this.input(() => gate.receive(peer, envelope.message) || core.receive(peer, envelope)),
          measured,
        },
      },
      () => this.wake(),
    );
    this.schedule(0);
  }

  /** Does something to the core, and has it drained soon. */
  input(action: () => void): void {
    this.guard(action);
    this.wake();
  }

  wake(): void {
    if (this.draining) return;
    this.draining = true;
    setImmediate(() => {
      this.draining = false;
      this.guard(() => this.drain());
    });
  }

  close(): void {
    this.running = false;
    clearTimeout(this.timer);
    this.links.close();
  }

  private drain(): void {
    this.links.send(this.core.drain());
    if (this.gate.hasMessages) this.links.send(this.gate.take());
    const { tickMs } = this;
    if (tickMs < this.timerMs && performance.now() + tickMs < this.tickAtMs - NEAR_ENOUGH_MS) this.schedule(tickMs);
  }

  private get tickMs(): number {
    const { tickMs } = this.core;
    return tickMs > DIALLING_TICK_MS && (this.links.isDialling || !this.gate.isOpen) ? DIALLING_TICK_MS : tickMs;
  }

  private tick(): void {
    this.core.tick();
    this.gate.tick();
    this.timerMs = 0;
    this.drain();
    const now = this.context.now();
    if (now >= this.upkeepAtMs) {
      this.upkeepAtMs = now + UPKEEP_MS;
      this.links.setRoutes(this.core.routes());
      this.links.tick();
      this.context.upkeep();
    }
    this.schedule(this.tickMs);
  }

  private schedule(tickMs: number): void {
    const afterMs = onBeatMs(tickMs);
    clearTimeout(this.timer);
    this.timerMs = tickMs;
    this.tickAtMs = performance.now() + afterMs;
    this.context.sleepFor(afterMs);
    this.timer = setTimeout(() => {
      this.context.lagged(Math.max(0, performance.now() - this.tickAtMs));
      // So that messages that came during a stall are read before any timeout is judged.
      setImmediate(() => this.guard(() => this.tick()));
    }, afterMs);
  }

  /** After a failed write or a broken invariant, nothing more may be sent. */
  private guard(action: () => void): void {
    if (!this.running) return;
    try {
      action();
    } catch (error) {
      this.running = false;
      this.context.fatal(error);
    }
  }
}
