import { takePage, weightOf } from './core/disk.js';
import type { AcceptorStore } from './store.js';

const STEP_BYTES = 256 * 1024;
const STEP_MS = 1000;
const REST_MS = 3_600_000;

/** Reads everything in small steps, since old votes are otherwise read only when a learner needs them. Damage throws. */
export function* scan(store: AcceptorStore): Generator<void, void> {
  store.reading(() => store.state());
  // Not the votes that come meanwhile, or a pass under load would never end.
  for (let [slot, last] = [0, store.highestVotedSlot()]; slot <= last; ) {
    yield;
    const { next } = store.reading(() => takePage(store.votesFrom(slot), ({ vote }) => weightOf(vote), STEP_BYTES));
    slot = next?.vote.slot ?? last + 1;
  }
  for (let after: string | undefined = ''; after !== undefined; ) {
    yield;
    const name: string = after;
    const { page, next } = store.reading(() =>
      takePage(store.registersAfter(name), ({ vote }) => weightOf(vote), STEP_BYTES),
    );
    after = next && page.at(-1)?.name;
  }
}

/** The start has just checked the file, so the first pass comes after a rest. `run` must end the process on an error. */
export function keepScanning(store: AcceptorStore, run: (step: () => void) => void): void {
  let pass = scan(store);
  const step = (): void =>
    run(() => {
      const { done } = pass.next();
      if (done) pass = scan(store);
      setTimeout(step, done ? REST_MS : STEP_MS).unref();
    });
  setTimeout(step, REST_MS).unref();
}
