import type { WireWriter } from '../../../lib/public/wire-writer.js';
import type { Pace, Work } from './work.js';

/** What the learner's protocol core needs from the state that the log drives. */
export interface Machine {
  /**
   * Applies one encoded `synod.v1.Command` and adds its result to a `BatchResults`. Deterministic. A command that
   * is malformed or cannot be applied changes nothing and gets an error result; only a failed disk throws.
   * `command` is a view into a larger message, so whatever is kept must be copied.
   * If it returns work, finish that before any other call but `pause`. `transient`: the result is not kept for retries.
   */
  apply(command: Buffer, slot: number, results: WireWriter, transient?: boolean): Work | undefined;

  /** Decides how much is applied in one turn of the event loop. */
  readonly pace: Pace;

  /** The slot goes on in a later turn. Readers get in meanwhile, and see the commands that have finished. */
  pause(): void;

  /**
   * False for a well-formed command of a kind that this build lacks. Newer learners would apply it, so this one must
   * stop before its slot. A malformed command counts as known, since every build answers it with an error.
   */
  knows(command: Buffer): boolean;

  /** The slots from the next on belong to a membership with this feature level. Call it between slots. */
  enterLevel(level: number): void;

  /** Called once after the last command of each slot, also for a slot with none. Slots are dense and ascending. */
  endSlot(slot: number): void;

  /** Keeps a register that a change of epoch moved out of the acceptors. The first value for a name stays. */
  carryRegister(name: string, value: Buffer): void;
  register(name: string): Buffer | undefined;
  /** Registers may yet arrive from a backup, so one that is missing must not be taken for empty. */
  readonly restoring: boolean;

  /**
   * Stores everything applied so far, `slot`, and the core's changed records (null deletes one) in one synced
   * transaction. Returns false if there was no room: nothing is lost, and the core repeats the records next time.
   */
  checkpoint(slot: number, records: ReadonlyMap<string, Buffer | null>): boolean;

  /** So much is unsaved that the next checkpoint should come early, to stay short. */
  readonly hasMuchUnsaved: boolean;

  /** The last checkpoint, or the snapshot installed since. Slot 0 and no records on a new disk. */
  stored(): { slot: number; records: Map<string, Buffer> };
}
