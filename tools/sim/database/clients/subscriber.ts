import type { Client, Connection, Script } from './client.js';

const LOOK_MS = 200;

/** A client of a stream, which keeps its place when it moves to another learner. */
export interface Subscriber {
  readonly client: Client;
  /** Whether the learner passes a barrier before it serves this stream. */
  readonly needsCurrent: boolean;
  /** What it has yet to get, as a violation; empty if nothing. */
  readonly lack: string;
  /** Runs inside the learner. `deliver` sends something to the client. Returns what closes the stream there. */
  subscribe(connection: Connection, deliver: (arrive: () => void) => void, end: () => void): () => void;
}

/** Keeps a stream open for good. Some are read slowly, and some left at any moment, with responses on their way. */
export function* keepSubscribed(subscriber: Subscriber): Script {
  const { client } = subscriber;
  const { random, stage } = client;
  for (;;) {
    yield* client.sleep(random.between(0, stage.isRunning ? random.pick([50, 50, 1500]) : 50));
    const connection = yield* client.connect(subscriber.needsCurrent);
    if (!connection) continue;
    const slowestMs = random.pick([1, 1, 30, 600]);
    let [isOpen, arrivesAtMs] = [true, 0];
    let close = (): void => {};
    const deliver = (arrive: () => void): void => {
      arrivesAtMs = Math.max(arrivesAtMs, client.nowMs + random.between(0, stage.isRunning ? slowestMs : 1));
      stage.world.clock.at(arrivesAtMs, () => isOpen && arrive());
    };
    connection.input(() => {
      close = subscriber.subscribe(connection, deliver, () => {
        isOpen = false;
      });
    });
    while (isOpen && connection.isOpen() && !(stage.isRunning && random.chance(0.05))) {
      client.servedAtMs = client.nowMs;
      yield* client.sleep(LOOK_MS);
    }
    isOpen = false;
    connection.input(() => close());
  }
}
