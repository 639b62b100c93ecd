import type { Outgoing } from '../../peer/core.js';
import type { Message, MessageOf, Peer, Role } from '../../peer/messages.js';

const ASK_MS = 250;

export interface RolloutContext {
  self: Peer;
  now(): number;
  /** The peers that this process dials, and whether each stream is open. */
  dialled(): (Peer & { isUp: boolean })[];
  /** The peers that have a stream open to this process. */
  callers(): Peer[];
  /** Whether the process can do its own job. */
  isWorking(): boolean;
  /** Whether one more acceptor could stop. Only a learner is asked. */
  hasSpareVoter(): boolean;
}

/**
 * Says when a process that has started can stand in for the next one that a rollout stops: once it works, and is linked
 * with every peer that runs. It learns who runs by asking the peers that it has. No wait here ends by time, so a
 * process that its peers cannot use holds the rollout for good.
 */
export class RolloutGate {
  /** It stays open. One process that goes down must not make the others unready, which would block its repair. */
  isOpen: boolean;
  private readonly answers = new Map<string, MessageOf<'contacts'>>();
  private askedAtMs = Number.NEGATIVE_INFINITY;
  private readonly messages: Outgoing[] = [];

  constructor(private readonly context: RolloutContext) {
    // An unready learner gets no clients, so one that can serve is never held back.
    this.isOpen = context.self.role === 'learner';
  }

  /** Returns false for a message that is the core's. */
  receive(from: Peer, message: Message): boolean {
    if (message.kind === 'askContacts') {
      this.send(from.name, { kind: 'contacts', peers: this.linked(), hasSpareVoter: this.context.hasSpareVoter() });
    } else if (message.kind === 'contacts') this.onContacts(from, message);
    else return false;
    return true;
  }

  tick(): void {
    const now = this.context.now();
    if (this.isOpen || now - this.askedAtMs < ASK_MS) return;
    this.askedAtMs = now;
    this.check();
    if (!this.isOpen) for (const { name } of this.linked()) this.send(name, { kind: 'askContacts' });
  }

  get hasMessages(): boolean {
    return this.messages.length > 0;
  }

  take(): Outgoing[] {
    return this.messages.splice(0);
  }

  /** Opens the gate if it may. Gives what it still waits for, besides the process itself; empty if nothing. */
  check(): string {
    const awaited = this.isOpen ? '' : this.awaited();
    this.isOpen ||= awaited === '' && this.context.isWorking();
    return awaited;
  }

  private awaited(): string {
    const { self, dialled, callers } = this.context;
    // A process is of use only through a learner, and peers that are as new as itself may know only each other.
    const verdicts = this.linked().flatMap(({ name, role }) => (role === 'learner' && this.answers.get(name)) || []);
    if (verdicts.length === 0) return 'has yet to hear from a learner';
    if (self.role === 'acceptor' && !verdicts.some(({ hasSpareVoter }) => hasSpareVoter)) {
      return 'too few other acceptors vote, and to stop one more would lose the quorum';
    }
    const running = this.running();
    const unreached = dialled().filter(({ name, isUp }) => !isUp && running.some((peer) => peer.name === name));
    if (unreached.length > 0) return `has yet to reach ${namesOf(unreached)}`;
    const calling = new Set(callers().map(({ name }) => name));
    const late = running.filter(({ name, role }) => role !== 'acceptor' && !calling.has(name));
    return late.length > 0 ? `has yet to be reached by ${namesOf(late)}` : '';
  }

  private onContacts({ name }: Peer, answer: MessageOf<'contacts'>): void {
    const linked = new Set(this.linked().map((peer) => peer.name));
    for (const known of this.answers.keys()) if (!linked.has(known)) this.answers.delete(known);
    this.answers.set(name, answer);
  }

  /** The others that this process or one of its peers is linked with. */
  private running(): { name: string; role: string }[] {
    const linked = this.linked();
    const heardOf = linked.flatMap(({ name }) => this.answers.get(name)?.peers ?? []);
    const running = new Map([...heardOf, ...linked].map((peer) => [peer.name, peer]));
    running.delete(this.context.self.name);
    return [...running.values()];
  }

  private linked(): Peer[] {
    const peers = [...this.context.dialled().filter(({ isUp }) => isUp), ...this.context.callers()];
    const roles = new Map<string, Role>(peers.map(({ name, role }) => [name, role]));
    return [...roles].map(([name, role]) => ({ name, role }));
  }

  private send(to: string, message: Message): void {
    this.messages.push({ to, clusterId: '', epoch: 0, message, slackMs: 0 });
  }
}

function namesOf(peers: { name: string }[]): string {
  return peers.map(({ name }) => name).join(', ');
}
