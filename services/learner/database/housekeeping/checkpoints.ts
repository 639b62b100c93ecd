import { DamageError } from '../disk/disk.js';
import type { LocalAlarms } from '../health/local-alarms.js';
import type { StateMachine } from '../state-machine.js';
import type { View } from '../view.js';

const TIDY_INTERVAL_MS = 100;
/** With nothing to tidy, the file system is still looked at this often. */
const RESTING_INTERVAL_MS = 1000;
/** A learner whose disk is full goes on in memory up to here, and then stops. */
const MAX_UNSAVED_BYTES = 256 * 1024 * 1024;
const MIN_SHRINK_BYTES = 32 * 1024 * 1024;
const NO_RECORDS: ReadonlyMap<string, Buffer | null> = new Map();

/** Stores checkpoints, frees with each what compaction and trimming left, and keeps an eye on the room on the disk. */
export class Checkpoints {
  private lastFailed = false;
  private storedLately = false;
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
    this.alarms.setDiskFull(!done || machine.disk.nearlyFull);
    if (!done && machine.contents.unsavedBytes > MAX_UNSAVED_BYTES) {
      throw new Error(`the disk of ${machine.disk.volume.path} is full: make room, and start the learner again`);
    }
    return done;
  }

  private tidy(): void {
    try {
      // Copies would only add to what does not fit.
      this.view.contents.tidy(!this.lastFailed);
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      this.alarms.setDamage(error.message);
    }
  }

  private tidyAfter(ms: number): void {
    this.view.host.within(ms, () => this.tidyInBackground());
  }

  /** Under load each checkpoint tidies. This carries on when there are none. */
  private tidyInBackground(): void {
    const { alarms } = this;
    const { disk, storedSlot, position, contents } = this.view.machine;
    try {
      // With slots applied since, a checkpoint would need the core's records too.
      const idle = !this.storedLately && position.slot === storedSlot;
      const due = this.lastFailed || (contents.needsTidying && !alarms.damaged);
      if (idle && due) this.store(storedSlot, NO_RECORDS);
      this.storedLately = false;
      alarms.setDiskFull(this.lastFailed || disk.nearlyFull);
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
