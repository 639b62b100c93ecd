import type { Outgoing } from '../../../lib/peer/core.js';
import type { SimEvent, World } from '../world.js';

/** The points of the protocol at which a fault does the most harm. Random times seldom hit them. */
export const MOMENTS = [
  'founding',
  'prepare',
  'election',
  'first-accept',
  'fast-round',
  'recovery',
  'register-accept',
  'seal',
  'carry',
  'stop-entry',
  'new-epoch',
  'admission',
  'rising',
  'trim',
  'snapshot',
] as const;
export type Moment = (typeof MOMENTS)[number];

/** Announces each moment once. One that is a message comes before any copy of it has left, so a fault can catch them. */
export class Moments {
  readonly listeners = new Set<(moment: Moment, actor: string) => void>();
  /** By proposer: the slot of its latest proposal. */
  readonly proposed = new Map<string, number>();
  private readonly seen = new Set<string>();
  private readonly joinedDisks = new Set<string>();

  constructor(private readonly world: World) {
    world.sendListeners.add((sender, outgoing) => {
      if (outgoing.message.kind === 'accept') this.proposed.set(sender, outgoing.message.slot);
      const [moment, identity] = momentOf(outgoing, world.process(sender).core?.level ?? 0) ?? [];
      const key = moment && `${moment} ${sender} ${outgoing.epoch} ${identity}`;
      if (!moment || !key || this.seen.has(key)) return;
      this.seen.add(key);
      this.announce(moment, sender);
    });
    world.listeners.push((process, event) => {
      const moment = this.momentOfEvent(process, event);
      // The core is in the middle of a step.
      if (moment) world.clock.after(0, () => this.announce(moment, process));
    });
  }

  private announce(moment: Moment, actor: string): void {
    for (const listener of this.listeners) listener(moment, actor);
  }

  private momentOfEvent(process: string, event: SimEvent): Moment | undefined {
    if (event.kind === 'elected') return 'election';
    if (event.kind === 'fast-round' && event.open) return 'fast-round';
    if (event.kind === 'trimmed') return 'trim';
    if (event.kind === 'snapshot-wanted') return 'snapshot';
    if (event.kind !== 'entered-epoch' || !('voter' in event)) return undefined;
    const { diskId } = this.world.disk(process).state();
    const isNew = !this.joinedDisks.has(diskId);
    this.joinedDisks.add(diskId);
    return isNew && event.membership.epoch > 1 ? 'admission' : undefined;
  }
}

/** With what tells one occurrence from the next. */
function momentOf({ message }: Outgoing, level: number): [Moment, number | string] | undefined {
  switch (message.kind) {
    case 'install':
      return [message.membership.epoch === 1 ? 'founding' : 'new-epoch', message.membership.clusterId];
    case 'prepare':
      return ['prepare', message.ballot.round];
    case 'heartbeat':
      return message.level > 1 && message.level > level ? ['rising', message.level] : undefined;
    case 'seal':
      return ['seal', 0];
    case 'registerAccept':
      return message.ballot.round > 0 ? ['register-accept', message.id] : undefined;
    case 'accept': {
      const { value, ballot, slot } = message;
      if (value.stop) return ['stop-entry', ballot.round];
      if (ballot.step === 1) return ['recovery', slot];
      return [value.origin === '' && value.payload.length > 0 ? 'carry' : 'first-accept', ballot.round];
    }
    default:
      return undefined;
  }
}
