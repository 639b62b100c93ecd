import type { AcceptorState, Register } from '../../lib/peer/messages.js';
import {
  type AcceptorDisk,
  blankState,
  type DiskSpace,
  type StoredVote,
  weightOf,
} from '../../services/acceptor/core/disk.js';
import type { CONDUCT } from './conduct.js';

/** An acceptor's disk that really loses its unsynced writes in a crash, which killing a process does not do. */
export class MemoryDisk implements AcceptorDisk {
  space: DiskSpace = { roomBytes: Number.POSITIVE_INFINITY, hasRoomFor: () => true };
  voteBytes = 0;
  registerBytes = 0;
  commits = 0;
  /** Sees each write before it is made. */
  referee: typeof CONDUCT | undefined;
  /** What a crash would leave of the state. */
  syncedState: AcceptorState;
  private stored: AcceptorState;
  private readonly votes = new Map<number, StoredVote>();
  private readonly registers = new Map<string, Register>();
  /** Reverts the writes since the last sync, when run backwards. */
  private undo: (() => void)[] = [];

  constructor(name: string, diskId: string) {
    this.stored = blankState(name, diskId);
    this.syncedState = this.stored;
  }

  state(): AcceptorState {
    return { ...this.stored };
  }

  putState(state: AcceptorState): void {
    const before = this.stored;
    this.referee?.onState(before, state);
    this.undo.push(() => {
      this.stored = before;
    });
    this.stored = state;
  }

  vote(slot: number): StoredVote | undefined {
    return this.votes.get(slot);
  }

  votesFrom(slot: number): StoredVote[] {
    return [...this.votes.values()].filter(({ vote }) => vote.slot >= slot).sort((a, b) => a.vote.slot - b.vote.slot);
  }

  putVote(stored: StoredVote): void {
    this.referee?.onVote(this.stored, stored);
    this.setVote(stored.vote.slot, stored);
  }

  dropVotes(from: number, through: number): void {
    for (const slot of [...this.votes.keys()]) if (slot >= from && slot <= through) this.setVote(slot, undefined);
  }

  slotAfterBytes(bytes: number): number {
    let sum = 0;
    for (const { vote } of this.votesFrom(0)) {
      sum += weightOf(vote);
      if (sum >= bytes) return vote.slot;
    }
    return this.highestVotedSlot();
  }

  highestVotedSlot(): number {
    return Math.max(0, ...this.votes.keys());
  }

  register(name: string): Register | undefined {
    return this.registers.get(name);
  }

  registersAfter(name: string): Register[] {
    return [...this.registers.values()]
      .filter((register) => register.name > name)
      .sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  putRegister(register: Register): void {
    this.setRegister(register.name, register);
  }

  dropRegisters(): void {
    for (const name of [...this.registers.keys()]) this.setRegister(name, undefined);
  }

  setAside(state: AcceptorState): string {
    this.dropVotes(0, Number.MAX_SAFE_INTEGER);
    this.dropRegisters();
    this.putState(state);
    this.sync();
    return 'nowhere';
  }

  get isDirty(): boolean {
    return this.undo.length > 0;
  }

  sync(): void {
    if (!this.isDirty) return;
    this.undo = [];
    this.commits++;
    this.syncedState = this.stored;
  }

  /** Undefined while writes are unsynced. */
  copy(): MemoryDisk | undefined {
    if (this.isDirty) return undefined;
    const copy = new MemoryDisk(this.stored.name, this.stored.diskId);
    for (const stored of this.votes.values()) copy.putVote(stored);
    for (const register of this.registers.values()) copy.putRegister(register);
    copy.putState(this.stored);
    copy.sync();
    copy.commits = this.commits;
    return copy;
  }

  crash(): void {
    for (const revert of this.undo.splice(0).reverse()) revert();
    this.undo = [];
  }

  private setVote(slot: number, stored: StoredVote | undefined): void {
    const before = this.votes.get(slot);
    this.undo.push(() => this.setVote(slot, before));
    this.voteBytes += (stored ? weightOf(stored.vote) : 0) - (before ? weightOf(before.vote) : 0);
    if (stored) this.votes.set(slot, stored);
    else this.votes.delete(slot);
  }

  private setRegister(name: string, register: Register | undefined): void {
    const before = this.registers.get(name);
    this.undo.push(() => this.setRegister(name, before));
    this.registerBytes += (register ? weightOf(register.vote) : 0) - (before ? weightOf(before.vote) : 0);
    if (register) this.registers.set(name, register);
    else this.registers.delete(name);
  }
}
