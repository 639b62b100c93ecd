import { memberNames } from '../../../lib/paxos/membership.js';
import { workingQuorum } from '../../../lib/paxos/quorums.js';
import type { Membership, Vote } from '../../../lib/paxos/types.js';
import { safeVote } from '../../../lib/paxos/value-rule.js';
import { entryCodec } from '../../../lib/peer/codec.js';
import type { Entry, MessageOf } from '../../../lib/peer/messages.js';
import { type Context, retryAfterMs } from './context.js';

const ENTRY_BYTES = 256 * 1024;

interface Pages {
  /** The name after which the awaited page starts; undefined once the last has come. */
  after: string | undefined;
  votes: Map<string, Vote>;
}

/**
 * Moves an epoch's registers into the log. Sealing a quorum is phase 1 of a ballot higher than all others, for every
 * name at once, so the value rule gives each value that was or still can be chosen. The quorum is also large enough
 * to meet every read's, so that no read finds a register empty once its value is in the log.
 */
export class RegisterCarry {
  private readonly pages = new Map<string, Pages>();
  private retryAtMs = 0;
  /** The encoded entries that are still to be proposed; undefined until a quorum is sealed. */
  payloads: Buffer[] | undefined;

  constructor(
    private readonly context: Context,
    private readonly membership: Membership,
    private readonly id: string,
  ) {
    for (const name of memberNames(membership)) this.pages.set(name, { after: '', votes: new Map() });
    this.tick();
  }

  tick(): void {
    const now = this.context.host.now();
    if (now < this.retryAtMs) return;
    this.retryAtMs = now + retryAfterMs(this.context, this.membership, 1);
    for (const [acceptor, pages] of this.pages) this.ask(acceptor, pages);
  }

  onSealed(acceptor: string, page: MessageOf<'sealed'>): void {
    const pages = this.pages.get(acceptor);
    if (pages?.after !== page.after) return;
    for (const { name, vote } of page.registers) if (vote) pages.votes.set(name, vote);
    pages.after = page.more ? page.registers.at(-1)?.name : undefined;
    this.ask(acceptor, pages);
    const complete = [...this.pages].filter(([, { after }]) => after === undefined);
    if (complete.length < workingQuorum(this.membership.quorums)) return;
    this.payloads = this.pack(complete);
    this.pages.clear();
  }

  private pack(complete: [string, Pages][]): Buffer[] {
    // Even a carry of no registers has an entry, which the learners can confirm.
    const parts: Entry['registers'][] = [[]];
    let bytes = 0;
    for (const name of new Set(complete.flatMap(([, { votes }]) => [...votes.keys()]))) {
      const replies = new Map(complete.map(([acceptor, { votes }]) => [acceptor, votes.get(name)]));
      const value = safeVote(replies, this.membership)?.value?.payload;
      if (!value) continue;
      if (bytes >= ENTRY_BYTES) {
        parts.push([]);
        bytes = 0;
      }
      parts.at(-1)?.push({ name, value });
      bytes += name.length + value.length;
    }
    return parts.map((registers, at) =>
      entryCodec.encode({ batches: [], registers, carry: { id: this.id, part: at + 1, parts: parts.length } }),
    );
  }

  private ask(acceptor: string, { after }: Pages): void {
    if (after !== undefined) this.context.outbox.send(acceptor, { kind: 'seal', after });
  }
}
