import type { Core, Outgoing } from '../../lib/peer/core.js';
import type { Peer, Role } from '../../lib/peer/messages.js';
import type { Clock } from './clock.js';

export interface Surroundings {
  clock: Clock;
  /** How long input gathers before a drain. A crash in this time loses it. */
  workMs(): number;
  started(process: SimProcess): void;
  send(from: SimProcess, messages: Outgoing[]): void;
}

/** One service, across its crashes. It does for a core what the driver does in production. */
export class SimProcess<C extends Core = Core> implements Peer {
  /** Undefined while it is down. */
  core: C | undefined;
  /** What arrived during a pause; undefined unless it is paused. */
  private held: (() => void)[] | undefined;
  private deaths = 0;
  private draining = false;
  private tickAtMs = Number.POSITIVE_INFINITY;
  /** Its clock read `ownMs` at the world's `sinceMs`, and has run at `rate` since. */
  private time = { sinceMs: 0, ownMs: 0, rate: 1 };

  constructor(
    readonly name: string,
    readonly role: Role,
    readonly zone: number,
    private readonly surroundings: Surroundings,
    private readonly createCore: () => C,
    /** How fast its clock runs when nothing is wrong with it. */
    private readonly drift = 1,
  ) {
    this.time.rate = drift;
  }

  get isPaused(): boolean {
    return this.held !== undefined;
  }

  /** Its own clock. */
  now(): number {
    const { sinceMs, ownMs, rate } = this.time;
    return ownMs + (this.surroundings.clock.nowMs - sinceMs) * rate;
  }

  /** On top of the drift. */
  setClockRate(rate: number): void {
    if (rate * this.drift === this.time.rate) return;
    this.time = { sinceMs: this.surroundings.clock.nowMs, ownMs: this.now(), rate: rate * this.drift };
    if (this.core) this.scheduleTick(0);
  }

  /** A timer on its own clock. It waits out a pause, and dies with the process. */
  after(delayMs: number, action: () => void): void {
    const { deaths } = this;
    this.surroundings.clock.after(delayMs / this.time.rate, () => deaths === this.deaths && this.input(action));
  }

  start(): void {
    if (this.core) return;
    this.core = this.createCore();
    this.scheduleTick(0);
    this.surroundings.started(this);
  }

  halt(): void {
    this.deaths++;
    this.core = this.held = undefined;
    this.draining = false;
    this.tickAtMs = Number.POSITIVE_INFINITY;
  }

  pause(): void {
    if (this.core) this.held ??= [];
  }

  resume(): void {
    const held = this.held ?? [];
    this.held = undefined;
    for (const action of held) this.input(action);
  }

  input(action: (core: C) => void): void {
    const { core } = this;
    if (!core) return;
    if (this.held) {
      this.held.push(() => action(core));
      return;
    }
    action(core);
    if (this.draining) return;
    this.draining = true;
    this.surroundings.clock.after(this.surroundings.workMs(), () => this.drain(core));
  }

  private drain(core: C): void {
    if (core !== this.core) return;
    this.draining = false;
    if (this.held) {
      this.held.push(() => {});
      return;
    }
    this.surroundings.send(this, core.drain());
    // A fault may have struck at one of those messages.
    if (core === this.core) this.scheduleTick(core.tickMs);
  }

  private scheduleTick(afterMs: number): void {
    const { clock } = this.surroundings;
    const atMs = clock.nowMs + afterMs / this.time.rate;
    if (atMs >= this.tickAtMs) return;
    this.tickAtMs = atMs;
    clock.at(atMs, () => {
      if (atMs !== this.tickAtMs) return;
      this.tickAtMs = Number.POSITIVE_INFINITY;
      this.input((core) => core.tick());
    });
  }
}
