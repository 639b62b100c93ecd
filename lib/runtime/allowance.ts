/**
 * A limit that connections share. One may hold no more than is still free, so a greedy one stops at half, two at a
 * third each, and there is room left for whoever comes next.
 */
export class Allowance {
  private readonly held = new Map<string, number>();
  private total = 0;

  /** Each connection may hold `floor` whatever the others do, so the total can pass the limit by that much for each. */
  constructor(
    readonly limit: number,
    private readonly floor = 0,
  ) {}

  get free(): number {
    return this.limit - this.total;
  }

  /** A connection that holds nothing gets any one amount while something is free, so that large ones are served too. */
  allows(connection: string, amount: number): boolean {
    const held = this.heldBy(connection);
    return (held === 0 ? this.free > 0 : held + amount <= this.free) || held + amount <= this.floor;
  }

  take(connection: string, amount: number): boolean {
    if (!this.allows(connection, amount)) return false;
    this.charge(connection, amount);
    return true;
  }

  /** Counts what is too late to refuse. */
  charge(connection: string, amount: number): void {
    this.held.set(connection, this.heldBy(connection) + amount);
    this.total += amount;
  }

  heldBy(connection: string): number {
    return this.held.get(connection) ?? 0;
  }

  giveBack(connection: string, amount: number): void {
    const held = this.heldBy(connection) - amount;
    if (held > 0) this.held.set(connection, held);
    else this.held.delete(connection);
    this.total -= amount;
  }
}
