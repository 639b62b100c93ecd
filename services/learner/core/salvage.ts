import { compareBallots } from '../../../lib/paxos/ballot.js';
import { baseOf } from '../../../lib/paxos/membership.js';
import { type Membership, NO_OP, type Value, type Vote } from '../../../lib/paxos/types.js';
import { mostFrequent } from '../../../lib/paxos/value-rule.js';
import type { MessageOf } from '../../../lib/peer/messages.js';
import { decodeEntry } from './applier.js';
import { type Context, patienceMs } from './context.js';

/** The votes are held in memory, and applied in one step. */
const MAX_BYTES = 256 * 1024 * 1024;
const VOTE_OVERHEAD_BYTES = 512;
const RESEND_MS = 500;

interface Source {
  /** The page that is awaited; undefined once the last has come. */
  request: MessageOf<'salvage'> | undefined;
  askedAtMs: number;
  bytes: number;
}

/** The votes of the highest epoch and ballot in one slot or register. */
interface Best {
  epoch: number;
  votes: Vote[];
}

export interface Findings {
  /** For consecutive slots. They end where no acceptor has a vote, since later writes may rest on the missing one. */
  values: Value[];
  /** Slots that were voted in after that. */
  unusedSlots: number;
  registers: { name: string; value: Buffer }[];
}

/**
 * Gathers what the acceptors that are left have voted for. With less than a quorum of them nothing can be known to be
 * chosen, so it takes the likeliest: a value that some client sent, and that was acknowledged if anything was.
 */
export class Salvage {
  private readonly sources = new Map<string, Source>();
  private readonly slots = new Map<number, Best>();
  private readonly registers = new Map<string, Best>();

  constructor(
    private readonly context: Context,
    acceptors: string[],
    readonly from: number,
  ) {
    for (const name of acceptors) {
      const request = { kind: 'salvage', id: context.nextId(), from, after: '' } as const;
      this.sources.set(name, { request, askedAtMs: Number.NEGATIVE_INFINITY, bytes: 0 });
    }
  }

  /** The acceptors that have not sent their last page. */
  get awaited(): string[] {
    return [...this.sources].filter(([, { request }]) => request).map(([name]) => name);
  }

  asks(acceptors: string[]): boolean {
    return acceptors.every((name) => this.sources.has(name));
  }

  tick(): void {
    const { host, outbox } = this.context;
    for (const [name, source] of this.sources) {
      if (!source.request || host.now() - source.askedAtMs < patienceMs(this.context, RESEND_MS, 2, 0)) continue;
      source.askedAtMs = host.now();
      outbox.send(name, source.request);
    }
  }

  onSalvaged(acceptor: string, epoch: number, page: MessageOf<'salvaged'>): void {
    const source = this.sources.get(acceptor);
    if (source?.request?.id !== page.id) return;
    for (const { epoch, vote } of page.votes) {
      keepBest(this.slots, vote.slot, epoch, vote);
      source.bytes += VOTE_OVERHEAD_BYTES + (vote.value?.payload.length ?? 0);
    }
    for (const { name, vote } of page.registers) if (vote) keepBest(this.registers, name, epoch, vote);
    const from = source.bytes < MAX_BYTES / this.sources.size ? page.next : 0;
    const after = page.more ? page.registers.at(-1)?.name : undefined;
    const isDone = from === 0 && after === undefined;
    source.request = isDone ? undefined : { kind: 'salvage', id: this.context.nextId(), from, after };
    source.askedAtMs = Number.NEGATIVE_INFINITY;
    this.tick();
  }

  /** `firstEpoch` is that of the slot `from`, and `newest` the last that is known to have begun. */
  findings(firstEpoch: number, newest: Membership): Findings {
    const values: Value[] = [];
    for (let epoch = firstEpoch; ; ) {
      const slot = this.from + values.length;
      const stop = [newest, baseOf(newest)].find(({ firstSlot }) => firstSlot === slot + 1);
      const value = stop ? { ...NO_OP, stop } : likeliest(this.slots.get(slot), epoch);
      if (!value) break;
      values.push(value);
      if (value.stop && value.stop.epoch <= newest.epoch) epoch = value.stop.epoch;
    }
    // A register that was carried into the log rests on no other write, so a gap before it is no reason to lose it.
    const carried = [...this.slots]
      .filter(([slot]) => slot >= this.from + values.length)
      .sort(([a], [b]) => a - b)
      .flatMap(([, best]) => decodeEntry((likeliest(best, firstEpoch) ?? NO_OP).payload).registers);
    const highest = Math.max(
      0,
      ...[...this.sources.keys()].map((name) => this.context.view.status(name)?.highest ?? 0),
    );
    const registers = [...this.registers].flatMap(([name, best]) => {
      const value = likeliest(best, firstEpoch)?.payload;
      return value ? { name, value } : [];
    });
    return {
      values,
      unusedSlots: Math.max(0, highest - (this.from + values.length - 1)),
      registers: [...carried, ...registers],
    };
  }
}

function keepBest<Key>(all: Map<Key, Best>, key: Key, epoch: number, vote: Vote): void {
  const best = all.get(key);
  const order = best ? epoch - best.epoch || compareBallots(vote.ballot, (best.votes[0] as Vote).ballot) : 1;
  if (order > 0) all.set(key, { epoch, votes: [vote] });
  else if (order === 0) best?.votes.push(vote);
}

/** A vote of an epoch that had ended before its slot is void. */
function likeliest(best: Best | undefined, leastEpoch: number): Value | undefined {
  return best && best.epoch >= leastEpoch ? mostFrequent(best.votes)?.vote.value : undefined;
}
