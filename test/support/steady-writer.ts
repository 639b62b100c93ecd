import type { Client } from '../../client/index.js';

/** Overwrites `keys` keys in rounds until stopped. `stop` gives the number of the last round, which all keys then hold. */
export function writeSteadily(client: Client, keys: number, valueBytes: number) {
  let stopping = false;
  const rounds = (async () => {
    for (let round = 0; ; round++) {
      const value = String(round).padEnd(valueBytes);
      await Promise.all(Array.from({ length: keys }, (_, key) => client.put(`steady/${key}`, value)));
      if (stopping) return round;
    }
  })();
  // A failure is reported by `stop`.
  rounds.catch(() => undefined);
  return {
    stop: () => {
      stopping = true;
      return rounds;
    },
  };
}
