import type { Outgoing } from '../../peer/core.js';
import type { Message, MessageOf, Peer, Role } from '../../peer/messages.js';

/** CoreDNS commonly gives a pod's old address for 30 s. The rest is for the record to change, and for a redial. */
export const STALE_NAMES_MS = 45_000;
const ASK_MS = 250;

export interface ArrivalContext {
  self: Peer;
  now(): number;
  /** Whether the cluster's processes find each other by names, whose lookups may give old addresses. */
  usesNames(): boolean;
  /** The peers that this process dials, and whether each stream is open. */
  dialled(): (Peer & { isUp: boolean })[];
  /** The peers that have a stream open to this process. */
  callers(): Peer[];
  /** Whether one more acceptor could stop. Only a learner is asked. */
  hasSpareVoter(): boolean;
}

/**
 * Keeps a process that has started from being ready until it is linked with every peer that runs. Before that it is no
 * substitute for the next process that a rollout stops. It learns who runs by asking the peers that it has.
 */
export class Arrival {
  /** Each stays true. One process that goes down must not make the others unready, which would block its repair. */
  private readonly hasArrived = { plainly: false, forRollout: false };
  private readonly answers = new Map<string, MessageOf<'contacts'>>();
  private readonly startedAtMs: number;
  private askedAtMs = Number.NEGATIVE_INFINITY;
  private readonly messages: Outgoing[] = [];

  constructor(private readonly context: ArrivalContext) {
    this.startedAtMs = context.now();
  }

  /** Returns false for a message that is the core's. */
  receive(from: Peer, message: Message): boolean {
    if (message.kind === 'askContacts') {
      const [hasSpareVoter, hasArrived] = [this.context.hasSpareVoter(), this.hasArrived.plainly];
      this.send(from.name, { kind: 'contacts', peers: this.linked(), hasSpareVoter, hasArrived });
    } else if (message.kind === 'contacts') this.onContacts(from, message);
    else return false;
    return true;
  }

  tick(): void {
    const now = this.context.now();
    if (this.isOver || now - this.askedAtMs < ASK_MS) return;
    this.askedAtMs = now;
    if (!this.context.usesNames()) return;
    for (const { name } of this.linked()) this.send(name, { kind: 'askContacts' });
  }

  /** Looks at the rollout's conditions too, so that the asking ends although no probe ever asks for them. */
  private get isOver(): boolean {
    return this.hasArrived.plainly && this.obstacle(true) === '';
  }

  get hasMessages(): boolean {
    return this.messages.length > 0;
  }

  take(): Outgoing[] {
    return this.messages.splice(0);
  }

  /**
   * What it still waits for; empty if nothing. Ask only while the process is otherwise ready. `forRollout` adds waits
   * that have no end if whatever starts the processes waits for one to be ready before it starts the next.
   */
  obstacle(forRollout: boolean): string {
    const kind = forRollout ? 'forRollout' : 'plainly';
    this.hasArrived[kind] ||= !this.context.usesNames();
    if (this.hasArrived[kind]) return '';
    const isEarly = this.context.now() - this.startedAtMs < STALE_NAMES_MS;
    const obstacle =
      this.context.self.role === 'learner' ? this.learnerObstacle(isEarly) : this.otherObstacle(isEarly, forRollout);
    this.hasArrived[kind] = obstacle === '';
    return obstacle;
  }

  private onContacts({ name }: Peer, answer: MessageOf<'contacts'>): void {
    const linked = new Set(this.linked().map((peer) => peer.name));
    for (const known of this.answers.keys()) if (!linked.has(known)) this.answers.delete(known);
    this.answers.set(name, answer);
  }

  /** An unready learner gets no clients, so it waits only as long as a name can be stale, and not for other learners. */
  private learnerObstacle(isEarly: boolean): string {
    const [running, isSure] = [this.running(), this.unanswered().length === 0];
    const awaited = this.context
      .dialled()
      .filter(({ name, role, isUp }) => !isUp && role !== 'learner' && (running.has(name) || !isSure));
    return isEarly && awaited.length > 0 ? `has yet to reach ${namesOf(awaited)}` : '';
  }

  private otherObstacle(isEarly: boolean, forRollout: boolean): string {
    const { context } = this;
    // First, since it may need an operator, and the waits for peers below come and go as those start.
    if (forRollout && context.self.role === 'acceptor' && this.lacksSpareVoter()) {
      return 'another acceptor does not vote, and to stop one more would lose the quorum';
    }
    const running = this.running();
    const unreached = context.dialled().filter(({ name, isUp }) => !isUp && running.has(name));
    if (unreached.length > 0) return `has yet to reach ${namesOf(unreached)}`;
    const callers = new Set(context.callers().map(({ name }) => name));
    const late = [...running].filter(([name, role]) => role !== 'acceptor' && !callers.has(name));
    if (late.length > 0) return `has yet to be reached by ${namesOf(late.map(([name]) => ({ name })))}`;
    const linked = this.linked();
    if (linked.length === 0 && (isEarly || forRollout)) return 'has yet to be linked with any peer';
    // Release 1.0.0 never answers. Whoever runs has found this process once no name can be stale.
    const unanswered = this.unanswered();
    if (unanswered.length > 0 && isEarly) return `has yet to hear from ${namesOf(unanswered)} who else runs`;
    return isEarly && !this.isWellInformed() ? 'has yet to be linked with a peer that is ready' : '';
  }

  private lacksSpareVoter(): boolean {
    const verdicts = this.linked().flatMap(({ name, role }) => (role === 'learner' && this.answers.get(name)) || []);
    return verdicts.length > 0 && !verdicts.some(({ hasSpareVoter }) => hasSpareVoter);
  }

  /** The roles of the others that this process or one of its peers is linked with, by name. */
  private running(): Map<string, string> {
    const linked = this.linked();
    const heardOf = linked.flatMap(({ name }) => this.answers.get(name)?.peers ?? []);
    const running = new Map([...heardOf, ...linked].map(({ name, role }) => [name, role]));
    running.delete(this.context.self.name);
    return running;
  }

  /**
   * Two processes that have just started may know only each other. A peer that has arrived knows who runs, and so do
   * most of the acceptors together, which is all that a first start has to go by.
   */
  private isWellInformed(): boolean {
    if (this.linked().some(({ name }) => this.answers.get(name)?.hasArrived)) return true;
    const acceptors = this.context.dialled().filter(({ role }) => role === 'acceptor');
    return 2 * acceptors.filter(({ isUp }) => isUp).length > acceptors.length;
  }

  private unanswered(): Peer[] {
    return this.linked().filter(({ name }) => !this.answers.has(name));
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
