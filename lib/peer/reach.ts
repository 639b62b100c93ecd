import { SILENCE_MS } from './core.js';

const ROUND_TRIP_SAMPLES = 16;

interface Contact {
  heardAt: number;
  /** It let a request time out and has said nothing since. */
  suspect: boolean;
  samplesMs: number[];
  roundTripMs: number;
}

/** Which peers answer, and how far away they are. */
export class Reach {
  private readonly contacts = new Map<string, Contact>();

  constructor(private readonly now: () => number) {}

  heard(name: string): void {
    const contact = this.contacts.get(name);
    if (!contact) {
      this.contacts.set(name, { heardAt: this.now(), suspect: false, samplesMs: [], roundTripMs: 0 });
      return;
    }
    contact.heardAt = this.now();
    contact.suspect = false;
  }

  lost(name: string): void {
    this.contacts.delete(name);
  }

  suspect(name: string): void {
    const contact = this.contacts.get(name);
    if (contact) contact.suspect = true;
  }

  /** Keeps the least of the recent samples, since a busy process adds delay that says nothing of distance. */
  measured(name: string, roundTripMs: number): void {
    if (!this.contacts.has(name)) this.heard(name);
    const contact = this.contacts.get(name) as Contact;
    contact.samplesMs = [...contact.samplesMs.slice(1 - ROUND_TRIP_SAMPLES), roundTripMs];
    contact.roundTripMs = Math.min(...contact.samplesMs);
  }

  isUp(name: string, withinMs = SILENCE_MS): boolean {
    const contact = this.contacts.get(name);
    return contact !== undefined && this.now() - contact.heardAt <= withinMs;
  }

  hearsAnybody(withinMs: number): boolean {
    for (const name of this.contacts.keys()) if (this.isUp(name, withinMs)) return true;
    return false;
  }

  roundTripMs(name: string): number {
    return this.contacts.get(name)?.roundTripMs ?? 0;
  }

  /** Those that are up, the nearest first and suspects last. */
  nearest(names: Iterable<string>): string[] {
    const cost = (name: string): number => this.roundTripMs(name) + (this.contacts.get(name)?.suspect ? SILENCE_MS : 0);
    return [...names].filter((name) => this.isUp(name)).sort((a, b) => cost(a) - cost(b));
  }

  /** The round trip to the `size` nearest of them, or to as many as are up. */
  quorumRoundTripMs(names: Iterable<string>, size: number): number {
    const farthest = this.nearest(names).slice(0, size).at(-1);
    return farthest === undefined ? 0 : this.roundTripMs(farthest);
  }
}
