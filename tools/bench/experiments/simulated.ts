import { MODES, type Mode } from '../../../lib/paxos/types.js';
import type { Kind } from '../../../lib/peer/messages.js';
import { CALM } from '../../sim/network.js';
import { type Pending, Script } from '../../sim/script.js';
import { type BenchOptions, savePlot } from '../report.js';

const SEEDS = [1, 2, 3, 4, 5];
const REQUESTS = 100;
/** Two clients, in zones without the leader. */
const CLIENTS = ['l1', 'l2'];
/** Heartbeats and polls follow the clock, not the requests, and are left out. */
const TYPES: Record<string, Kind[]> = {
  submit: ['submit'],
  'fast proposal': ['fastAccept'],
  accept: ['accept'],
  vote: ['voted'],
  'prepare and promise': ['prepare', 'promise'],
  fetch: ['fetch', 'fetched'],
};

interface Counts {
  messages: Record<string, number>;
  total: number;
  collisions: number;
}

/** The mean over the seeds. Each client waits for its answer and then for up to `thinkMs`. */
function count(mode: Mode, requests: number, { delayMs = 5, jitterMs = 0, thinkMs = 100 }): Counts {
  const counts: Counts = { messages: {}, total: 0, collisions: 0 };
  for (const seed of SEEDS) {
    const world = new Script({ seed, mode, proposers: 3, learners: 3, zoneDelayMs: delayMs });
    const collisions = world.watch('collision');
    world.network.weather = { ...CALM, jitterMs };
    let [sent, answered] = [0, 0];
    const request = (learner: string): void => {
      if (sent === requests) return;
      const write: Pending<number> = world.append(learner, `x${sent++}`);
      write.onAnswer = () => {
        answered += Number(write.answer?.ok);
        world.clock.after(world.random.between(0, thinkMs), () => request(learner));
      };
    };
    for (const learner of CLIENTS) world.clock.after(world.random.between(0, thinkMs), () => request(learner));
    world.expect(() => answered === requests, 'every request to succeed', 600_000);
    for (const [type, kinds] of Object.entries(TYPES)) {
      const messages = kinds.reduce((sum, kind) => sum + (world.network.sent.get(kind) ?? 0), 0) / SEEDS.length;
      counts.messages[type] = (counts.messages[type] ?? 0) + messages;
      counts.total += messages;
    }
    counts.collisions += collisions.length / SEEDS.length;
  }
  return counts;
}

/** The experiments of the Fast Paxos report, on the production cores in the simulator: three acceptors, two clients. */
export async function drawSimulated(options: BenchOptions): Promise<void> {
  const byType = (runs: (readonly [number, Counts])[]): { name: string; points: [number, number][] }[] =>
    Object.keys(TYPES).map((name) => ({ name, points: runs.map(([x, counts]) => [x, counts.messages[name] ?? 0]) }));

  savePlot(options, 'messages-by-requests', {
    title: 'Messages by type, in fast rounds',
    x: { label: 'requests' },
    y: { label: 'messages', scale: 'log' },
    series: byType([10, 25, 50, 100, 200, 400].map((requests) => [requests, count('fast', requests, {})])),
  });

  const reordered = [0, 2, 5, 10, 20, 40, 60].map(
    (jitterMs) => [jitterMs, count('fast', REQUESTS, { jitterMs })] as const,
  );
  const x = { label: 'random extra delay of each message, up to (ms)' };
  savePlot(options, 'collisions-by-reordering', {
    title: `Collisions in ${REQUESTS} requests, as messages are reordered`,
    x,
    y: { label: 'slots that needed recovery' },
    series: [{ name: 'fast rounds', points: reordered.map(([jitterMs, { collisions }]) => [jitterMs, collisions]) }],
  });
  savePlot(options, 'messages-by-reordering', {
    title: `Messages for ${REQUESTS} requests, as they are reordered`,
    x,
    y: { label: 'messages', scale: 'log' },
    series: byType(reordered),
  });

  savePlot(options, 'messages-by-delay', {
    title: 'Messages for each request, as links get slower',
    x: { label: 'one-way delay between zones (ms)' },
    y: { label: 'messages for each request' },
    series: MODES.map((mode) => ({
      name: mode,
      points: [2, 5, 10, 25, 50, 75, 100].map((delayMs) => [
        delayMs,
        count(mode, REQUESTS, { delayMs }).total / REQUESTS,
      ]),
    })),
  });
}
