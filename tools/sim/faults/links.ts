import type { Outgoing } from '../../../lib/peer/core.js';
import type { Kind } from '../../../lib/peer/messages.js';
import type { Injector, Storm } from './storm.js';

/** Faults of the network. */
export const LINK_FAULTS = {
  cut: (storm, victim) => cut(storm, [victim], storm.some(storm.names, 0.6)),

  'cut-link': (storm, victim) => cut(storm, [victim], [storm.random.pick(storm.names)]),

  split(storm) {
    const side = storm.some(storm.names, 0.5);
    const rest = storm.names.filter((name) => !side.includes(name));
    return cut(storm, side, rest);
  },

  /** Only one end sees its streams close. */
  reset(storm, victim) {
    const peers = storm.some(storm.names, 0.5);
    for (const peer of peers) storm.world.network.reset(victim, peer);
    return `${victim} at ${peers.join(' ')}`;
  },

  weather({ world, random }) {
    world.network.weather = {
      loss: random.pick([0, 0.02, 0.1, 0.3]),
      duplication: random.pick([0, 0.05, 0.3]),
      jitterMs: random.pick([0, 2, 10, 40]),
      stragglers: random.pick([0, 0.01, 0.1]),
    };
    return JSON.stringify(world.network.weather);
  },

  'lose-kind': (storm) => hinder(storm, Number.POSITIVE_INFINITY),

  'delay-kind': (storm) => hinder(storm, storm.random.pick([30, 200, 900])),
} satisfies Record<string, Injector>;

/** In one direction, the other, or both. */
function cut(storm: Storm, some: string[], others: string[]): string {
  const { network } = storm.world;
  const direction = storm.random.pick(['->', '<-', '<->', '<->']);
  const cuts: [string, string][] = [];
  for (const a of some) {
    for (const b of others) {
      if (direction !== '<-') cuts.push([a, b]);
      if (direction !== '->') cuts.push([b, a]);
    }
  }
  for (const [from, to] of cuts) network.cut(from, to);
  storm.later(() => {
    for (const [from, to] of cuts) network.mend(from, to);
  });
  return `${some.join(' ')} ${direction} ${others.join(' ')}`;
}

/** Holds up one kind of message on its way to some processes, so that one step of the protocol lags behind the rest. */
function hinder(storm: Storm, delayMs: number): string | undefined {
  const { network } = storm.world;
  const kind: Kind | undefined = storm.random.pick([...network.sent.keys()]);
  if (!kind) return undefined;
  const receivers = storm.some(storm.names, storm.random.pick([0.5, 1]));
  const hindrance = ({ to, message }: Outgoing): number =>
    message.kind === kind && receivers.includes(to) ? delayMs : 0;
  network.hindrances.add(hindrance);
  storm.later(() => network.hindrances.delete(hindrance));
  return `${kind} to ${receivers.join(' ')}`;
}
