import type { Core, Outgoing } from '../../lib/peer/core.js';
import type { Peer, Role } from '../../lib/peer/messages.js';
import type { Clock } from './clock.js';

export interface Surroundings {
  clock: Clock;
  /** How long input gathers before a drain. A crash in this time loses it. */
  workMs(): number;
  send(from: SimProcess, messages: Outgoing[]): void;
}

/** One service, across its crashes. It does for a core what the driver does in production. */
export class SimProcess<C extends Core = Core> implements Peer {
  /** Undefined while it is down. */
  core: C | undefined;
  /** What arrived during a pause; undefined unless it is paused. */
  private held: (() => void)[] | undefined;
  private draining = false;
  private tickAtMs = Number.POSITIVE_INFINITY;

  constructor(
    readonly name: string,
    readonly role: Role,
    readonly zone: number,
    private readonly surroundings: Surroundings,
    private readonly createCore: () => C,
  ) {}

  get isPaused(): boolean {
    return this.held !== undefined;
  }

  start(): void {
    if (this.core) return;
    this.core = this.createCore();
    this.scheduleTick(0);
  }

  halt(): void {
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
    this.scheduleTick(core.tickMs);
  }

  private scheduleTick(afterMs: number): void {
    const { clock } = this.surroundings;
    const atMs = clock.nowMs + afterMs;
    if (atMs >= this.tickAtMs) return;
    this.tickAtMs = atMs;
    clock.at(atMs, () => {
      if (atMs !== this.tickAtMs) return;
      this.tickAtMs = Number.POSITIVE_INFINITY;
      this.input((core) => core.tick());
    });
  }
}
