import { unitsFor, type Work } from '../../core/work.js';
import { DamageError } from '../disk/disk.js';
import type { LocalAlarms } from '../health/local-alarms.js';
import type { StateMachine } from '../state-machine.js';
import type { View } from '../view.js';

const TIDY_INTERVAL_MS = 100;
/** With nothing to tidy, the file system is still looked at this often. */
const RESTING_INTERVAL_MS = 1000;
/** A learner whose disk is full goes on in memory up to here, and then stops. */
const MAX_UNSAVED_BYTES = 256 * 1024 * 1024;
const MAX_COPIED_BYTES = 32 * 1024 * 1024;
const MIN_SHRINK_BYTES = 32 * 1024 * 1024;
/** Enough to look at the clock after each step. */
const STEP_UNITS = unitsFor(512 * 1024);
const NO_RECORDS: ReadonlyMap<string, Buffer | null> = new Map();

/** Stores checkpoints, frees with each what compaction and trimming left, and keeps an eye on the room on the disk. */
export class Checkpoints {
  private lastFailed = false;
  private storedLately = false;
  private isTidying = false;
  /** What went wrong in the background. The next checkpoint throws it, which stops the learner. */
  private failure: unknown;

  constructor(
    private readonly view: View & { readonly machine: StateMachine },
    private readonly alarms: LocalAlarms,
  ) {
    view.on('replaced', () => {
      this.lastFailed = false;
    });
    this.tidyAfter(TIDY_INTERVAL_MS);
  }

  store(slot: number, records: ReadonlyMap<string, Buffer | null>): boolean {
    if (this.failure !== undefined) throw this.failure;
    const { machine, host } = this.view;
    const startedMs = host.now();
    this.tidy();
    const done = machine.checkpoint(slot, records);
    this.storedLately = true;
    this.lastFailed = !done;
    if (done) this.view.emit('checkpoint', (host.now() - startedMs) / 1000);
    this.checkRoom();
    if (!done && machine.contents.unsavedBytes > MAX_UNSAVED_BYTES) {
      throw new Error(`the disk of ${machine.disk.volume.path} is full: make room, and start the learner again`);
    }
    return done;
  }

  private checkRoom(): void {
    this.alarms.setDiskFull(this.lastFailed || this.view.machine.disk.nearlyFull);
  }

  /** One step at once, and the rest as a job. */
  private tidy(): void {
    const { jobs } = this.view;
    if (!this.step() || this.isTidying) return;
    this.isTidying = true;
    const end = (failure?: unknown): void => {
      this.isTidying = false;
      this.failure ??= failure;
    };
    jobs.start(this.keepTidying(), end, end);
  }

  private *keepTidying(): Work {
    while (this.step()) if (this.view.jobs.pace.spend(STEP_UNITS)) yield;
  }

  /** Returns whether the next step may follow before a checkpoint. */
  private step(): boolean {
    const { disk, contents } = this.view.machine;
    const { diskFull } = this.alarms;
    try {
      contents.tidy(diskFull ? disk.freeBytes / 8 : undefined);
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      this.alarms.setDamage(error.message);
      return false;
    }
    // Copies take room until a checkpoint has freed the pages that they came from.
    const mayCopy = !diskFull && contents.keys.pages.copiedBytes < MAX_COPIED_BYTES;
    return contents.canTidy() && (mayCopy || contents.keys.history.needsPruning);
  }

  private tidyAfter(ms: number): void {
    this.view.host.within(ms, () => this.tidyInBackground());
  }

  /** Under load each checkpoint tidies. This carries on when there are none. */
  private tidyInBackground(): void {
    const { alarms } = this;
    const { disk, storedSlot, contents } = this.view.machine;
    try {
      // With slots applied since, a checkpoint would need the core's records too.
      const idle = !this.storedLately && this.view.machine.isStored;
      const due = this.lastFailed || (contents.needsTidying(alarms.diskFull) && !alarms.damage);
      if (idle && due) this.store(storedSlot, NO_RECORDS);
      this.storedLately = false;
      this.checkRoom();
      const slack = alarms.diskFull ? 0 : Math.max(MIN_SHRINK_BYTES, disk.bytes / 3);
      const shrinks = disk.unusedBytes > slack;
      if (shrinks) disk.shrink();
      this.tidyAfter(due || shrinks || alarms.diskFull ? TIDY_INTERVAL_MS : RESTING_INTERVAL_MS);
    } catch (error) {
      this.view.host.log.error({ err: error }, 'the disk failed');
      this.failure = error;
    }
  }
}
