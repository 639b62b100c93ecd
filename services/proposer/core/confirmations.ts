import { POLL_MS } from '../../../lib/peer/core.js';
import type { Context } from './context.js';

interface Confirmation {
  /** When the acceptor itself last confirmed the ballot. */
  heardAtMs: number;
  /** Later than that if it has since been sent heartbeats that asked for no answer. */
  countsFromMs: number;
}

/** Which acceptors follow one ballot, as far as its leader knows. Only progress depends on it. */
export class Confirmations {
  private readonly byAcceptor = new Map<string, Confirmation>();

  constructor(private readonly context: Context) {}

  add(acceptor: string): void {
    const now = this.context.host.now();
    this.byAcceptor.set(acceptor, { heardAtMs: now, countsFromMs: now });
  }

  remove(acceptor: string): void {
    this.byAcceptor.delete(acceptor);
  }

  /** Spares the acceptor the answer to one heartbeat. Returns false if it owes one, or has given none for too long. */
  excuse(acceptor: string, previousHeartbeatMs: number): boolean {
    const now = this.context.host.now();
    const confirmation = this.byAcceptor.get(acceptor);
    if (!confirmation || confirmation.countsFromMs < previousHeartbeatMs) return false;
    if (now - confirmation.heardAtMs >= POLL_MS) return false;
    confirmation.countsFromMs = now;
    return true;
  }

  /** How many confirmed the ballot within so many election timeouts, and are still connected. */
  count(timeouts: number): number {
    const { host, settings, reach } = this.context;
    const sinceMs = host.now() - timeouts * settings.electionTimeoutMs;
    let count = 0;
    for (const [name, { countsFromMs }] of this.byAcceptor) if (countsFromMs >= sinceMs && reach.isUp(name)) count++;
    return count;
  }
}
