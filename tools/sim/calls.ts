import type { Change } from '../../services/learner/core/change-request.js';
import type { Failure, Waiter } from '../../services/learner/core/context.js';
import { TIMED_OUT } from '../../services/learner/core/context.js';
import type { LearnerCore } from '../../services/learner/core/learner.js';
import { lengthOf } from './list.js';
import type { SimProcess } from './process.js';
import type { World } from './world.js';

export type Answer<T> = { ok: true; value: T } | { ok: false; failure: Failure };
export type Request<T> = (core: LearnerCore, waiter: Waiter<T>) => void;

export const RENEWAL: Change = { add: '', remove: '', address: '', quorums: { phase1: 0, classic: 0, fast: 0 } };

/** Calls a learner as a client would: `done` is called once, also if the learner is down, paused or dies. */
export function call<T>(
  world: World,
  learner: SimProcess<LearnerCore>,
  timeoutMs: number,
  request: Request<T>,
  done: (answer: Answer<T>) => void,
): void {
  const { clock } = world;
  let finished = false;
  const finish = (answer: Answer<T>): void => {
    if (!finished) clock.after(0.01, () => done(answer));
    finished = true;
  };
  clock.after(learner.core ? 1.05 * timeoutMs + 100 : 20, () => finish({ ok: false, failure: TIMED_OUT }));
  learner.input((core) =>
    request(core, {
      deadlineMs: learner.now() + timeoutMs,
      resolve: (value) => finish({ ok: true, value }),
      reject: (failure) => finish({ ok: false, failure }),
    }),
  );
}

/** As in production, a barrier first brings the learner to the current epoch. */
export function changeRequest(change: Change, onDone: () => void): Request<void> {
  return (core, waiter) => {
    const resolve = (): void => {
      onDone();
      waiter.resolve();
    };
    core.barrier({ ...waiter, resolve: () => core.changeMembership(change, { ...waiter, resolve }) });
  };
}

/** A linearizable read of the length of the list. */
export function readLength(world: World, learner: string): Request<number> {
  return (core, waiter) =>
    core.barrier({ ...waiter, resolve: () => waiter.resolve(lengthOf(world.machine(learner).database)) });
}
