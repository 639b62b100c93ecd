import type { Command } from '../../../../generated/public/synod/v1/Command.js';
import type { Result__Output } from '../../../../generated/public/synod/v1/Result.js';
import type { LearnerCore } from '../../../../services/learner/core/learner.js';
import { Pace } from '../../../../services/learner/core/work.js';
import type { Database } from '../../../../services/learner/database/database.js';
import type { Random } from '../../../history/random.js';
import { call, type Request } from '../../calls.js';
import type { SimProcess } from '../../process.js';
import type { World } from '../../world.js';
import type { Referee } from '../referee.js';

const TIMEOUT_MS = 800;
/** Long enough for a compaction and a checkpoint to come between the slices of a read. */
const READ_GAP_MS = 60;

/** What a client does, as if it could wait. Each `yield` gives something to start, which calls back when it is over. */
export type Script<T = void> = Generator<(resume: () => void) => void, T, void>;

/** What the clients of one run share. */
export interface Stage {
  readonly world: World;
  readonly referee: Referee;
  readonly thinkMs: number;
  /** False once the load is to end. */
  readonly isRunning: boolean;
  /** Each is called once, just before a learner next tells another how long the leases have left. */
  readonly beforeTimes: (() => void)[];
  /** Counts a rare branch. */
  note(what: string): void;
}

/** A stream's view of the learner that it was opened at. */
export interface Connection {
  database: Database;
  isOpen(): boolean;
  /** Runs inside the learner, unless that has died. */
  input(action: () => void): void;
}

export function play(script: Script): void {
  script.next().value?.(() => play(script));
}

/** Calls random learners. A call gives nothing if its outcome is unknown. The referee checks every answer. */
export class Client {
  acknowledged = 0;
  /** When the last call that succeeded was made. */
  servedAtMs = -1;
  readonly random: Random;
  private values = 0;

  constructor(
    readonly name: string,
    readonly stage: Stage,
  ) {
    this.random = stage.world.random;
  }

  get nowMs(): number {
    return this.stage.world.clock.nowMs;
  }

  /** One that nobody else writes. Some are long, so that pages and chunks fill. */
  value(): Buffer {
    return Buffer.from(`${this.name}:${++this.values}`.padEnd(this.random.chance(0.2) ? 3000 : 0));
  }

  *sleep(ms: number): Script {
    yield (resume) => this.stage.world.clock.after(ms, resume);
  }

  think(): Script {
    return this.sleep(this.random.between(0, this.stage.thinkMs));
  }

  *write(command: Command): Script<Result__Output | undefined> {
    const { referee } = this.stage;
    const write = referee.send(command);
    const result = yield* this.call<Buffer>(this.anyLearner(), (core, waiter) =>
      core.execute(write.command, { ...waiter, isUrgent: 'lease_renew' in command }),
    );
    return result && referee.answered(write, result);
  }

  read(command: Command): Script<Result__Output | undefined> {
    const { referee, world } = this.stage;
    const learner = this.anyLearner();
    const leastSlot = referee.shownSlot;
    return this.call<Result__Output>(learner, (core, waiter) => {
      const { database } = world.machine(learner.name);
      const pace = new Pace(learner, Number.POSITIVE_INFINITY, world.options.sliceUnits);
      const work = referee.read(learner.name, database, command, leastSlot, pace);
      const resolve = (): void => {
        pace.begin();
        const step = work.next();
        if (step.done) waiter.resolve(step.value);
        else learner.after(this.random.between(0, READ_GAP_MS), resolve);
      };
      core.barrier({ ...waiter, resolve });
    });
  }

  /** With `current`, the learner has first applied all that was acknowledged. */
  *connect(current: boolean): Script<Connection | undefined> {
    const learner = this.anyLearner();
    return yield* this.call<Connection>(learner, (core, waiter) => {
      const { database } = this.stage.world.machine(learner.name);
      const isOpen = (): boolean => learner.core === core;
      const input = (action: () => void): void => void (isOpen() && learner.input(action));
      const resolve = (): void => waiter.resolve({ database, isOpen, input });
      if (current) core.barrier({ ...waiter, resolve });
      else resolve();
    });
  }

  private anyLearner(): SimProcess<LearnerCore> {
    return this.random.pick(this.stage.world.learners);
  }

  private *call<T>(learner: SimProcess<LearnerCore>, request: Request<T>): Script<T | undefined> {
    const calledAtMs = this.nowMs;
    let value: T | undefined;
    yield (resume) =>
      call(this.stage.world, learner, TIMEOUT_MS, request, (answer) => {
        if (answer.ok) value = answer.value;
        resume();
      });
    if (value === undefined) return undefined;
    this.acknowledged++;
    this.servedAtMs = calledAtMs;
    return value;
  }
}
