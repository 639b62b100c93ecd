import type { Ballot, Value, Vote } from '../../lib/paxos/types.js';
import { entryCodec } from '../../lib/peer/codec.js';
import type { Message } from '../../lib/peer/messages.js';
import { itemOf } from './list.js';
import type { World } from './world.js';

/** Writes down the messages of the papers as they are sent, with a line for each broadcast. */
export class Transcript {
  private lines: { from: string; to: string[]; text: string }[] = [];
  private readonly owners = new Map<number, string>();
  private readonly values = new Map<string, string>([['', 'no-op']]);

  constructor(world: World) {
    world.network.tap = (from, { to, message }) => {
      const text = this.describe(from, message);
      if (text === undefined) return;
      const line = this.lines.findLast((earlier) => earlier.from === from && earlier.text === text);
      if (!line) this.lines.push({ from, to: [to], text });
      else if (!line.to.includes(to)) line.to.push(to);
    };
    world.listeners.push((learner, event) => {
      if (event.kind !== 'decided') return;
      this.lines.push({
        from: learner,
        to: [],
        text: `applies ${this.values.get(event.valueId)} in slot ${event.slot} (${event.path})`,
      });
    });
    world.clock.run(200);
  }

  /** The lines since the last call. A message that is sent again, or to several, appears once. */
  take(): string {
    const lines = this.lines.map(({ from, to, text }) =>
      to.length > 0 ? `${from} -> ${to.sort().join(' ')}: ${text}` : `${from} ${text}`,
    );
    this.lines = [];
    return `\n${lines.join('\n')}\n`;
  }

  private describe(from: string, message: Message): string | undefined {
    if (message.kind === 'heartbeat' || message.kind === 'prepare' || message.kind === 'registerPrepare') {
      this.owners.set(message.ballot.incarnation, from);
    }
    switch (message.kind) {
      case 'submit':
        return `submit ${this.value(message.value)}`;
      case 'prepare':
      case 'registerPrepare':
        return `prepare ${this.ballot(message.ballot)}`;
      case 'promise':
        return `promise ${this.ballot(message.ballot)}, ${message.votes.map((vote) => this.vote(vote)).join('; ') || 'no votes'}`;
      case 'accept':
      case 'fastAccept':
        return `${message.kind === 'accept' ? 'accept' : 'propose'} ${this.value(message.value)} in slot ${message.slot} at ${this.ballot(message.ballot)}`;
      case 'voted':
        return this.vote(message.vote);
      case 'registerAccept':
        this.values.set(message.value.id, message.value.payload.toString());
        return `accept ${this.value(message.value)} at ${this.ballot(message.ballot)}`;
      case 'registerReply':
        return `promised ${this.ballot(message.promised)}, ${message.vote ? this.vote(message.vote) : 'no vote'}`;
      case 'registerResult':
        return `chosen: ${message.value ? this.value(message.value) : 'nothing'}`;
      default:
        return undefined;
    }
  }

  private vote({ valueId, slot, ballot }: Vote): string {
    return `voted ${this.values.get(valueId)}${slot > 0 ? ` in slot ${slot}` : ''} at ${this.ballot(ballot)}`;
  }

  /** The round and its owner, with a prime for a recovery ballot. */
  private ballot({ round, incarnation, step }: Ballot): string {
    return round === 0 ? '0' : `${round}.${this.owners.get(incarnation)}${step === 1 ? "'" : ''}`;
  }

  private value({ id, payload }: Value): string {
    const name =
      this.values.get(id) ??
      entryCodec
        .decode(payload)
        .batches.flatMap(({ commands }) => commands.map(itemOf))
        .join('+');
    this.values.set(id, name);
    return name;
  }
}
