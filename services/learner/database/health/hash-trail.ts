/** The running hash after a slot. */
export interface SlotHash {
  slot: number;
  hash: number;
}

const MILESTONE_SLOTS = 256;
const KEPT_MILESTONES = 256;
const SENT_MILESTONES = 8;
const KEPT_SLOTS = 1024;

/** Recent running hashes, for comparing with other learners that are a little ahead or behind. */
export class HashTrail {
  private readonly recent = new Ring(KEPT_SLOTS, 1);
  private readonly milestones = new Ring(KEPT_MILESTONES, MILESTONE_SLOTS);

  private latest: SlotHash = { slot: 0, hash: 0 };

  constructor(start: SlotHash) {
    this.add(start.slot, start.hash);
  }

  add(slot: number, hash: number): void {
    this.latest = { slot, hash };
    this.recent.set(this.latest);
    if (slot % MILESTONE_SLOTS === 0) this.milestones.set(this.latest);
  }

  /** The last few milestones and the latest slot, in ascending order. */
  sample(): SlotHash[] {
    const last = Math.ceil(this.latest.slot / MILESTONE_SLOTS) - 1;
    const slots = Array.from(
      { length: SENT_MILESTONES },
      (_, at) => (last - SENT_MILESTONES + 1 + at) * MILESTONE_SLOTS,
    );
    return [...slots.flatMap((slot) => this.milestones.get(slot) ?? []), this.latest];
  }

  /** The verdict at the highest slot that both know, if there is one. */
  compare(theirs: readonly SlotHash[]): { slot: number; equal: boolean } | undefined {
    let verdict: { slot: number; equal: boolean } | undefined;
    for (const { slot, hash } of theirs) {
      const ours = this.recent.get(slot) ?? this.milestones.get(slot);
      if (ours !== undefined && slot > (verdict?.slot ?? 0)) verdict = { slot, equal: ours.hash === hash };
    }
    return verdict;
  }
}

/** The last `size` entries whose slots are `step` apart. */
class Ring {
  private readonly entries: (SlotHash | undefined)[];

  constructor(
    private readonly size: number,
    private readonly step: number,
  ) {
    this.entries = new Array(size).fill(undefined);
  }

  set(entry: SlotHash): void {
    this.entries[(entry.slot / this.step) % this.size] = entry;
  }

  get(slot: number): SlotHash | undefined {
    const entry = this.entries[(slot / this.step) % this.size];
    return entry?.slot === slot ? entry : undefined;
  }
}
