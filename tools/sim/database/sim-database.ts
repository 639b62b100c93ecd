import { Code, RpcError } from '../../../lib/runtime/rpc-error.js';
import { finish } from '../../../services/learner/core/work.js';
import type { IncomingSnapshot, Snapshot, Wanted } from '../../../services/learner/database/copies/snapshot.js';
import { Database } from '../../../services/learner/database/database.js';
import type { DatabaseHost, DatabaseSettings } from '../../../services/learner/database/host.js';
import { DEFAULT_SETTINGS } from '../../../services/learner/settings.js';
import { MemoryVolume, type VolumeImage } from './memory-volume.js';

const ignore = (): void => {};
const SILENT: DatabaseHost['log'] = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/** `after` must not run its action while the learner is paused. */
export type SimHost = Pick<DatabaseHost, 'now' | 'random' | 'after' | 'sliceUnits'>;

/** One learner's data folder, with the production database on it, across the learner's crashes. */
export class SimDatabase {
  private volume: MemoryVolume;
  private opened: Database | undefined;

  constructor(
    readonly name: string,
    private readonly host: SimHost,
    private readonly settings: Partial<DatabaseSettings> = {},
    image?: VolumeImage,
  ) {
    this.volume = new MemoryVolume(name, image);
  }

  /** A crash replaces it. While the learner is down, this is what its disk holds. */
  get database(): Database {
    this.opened ??= new Database({
      name: this.name,
      volume: this.volume,
      host: { ...this.host, within: this.host.after, log: SILENT },
      settings: { ...DEFAULT_SETTINGS, ...this.settings },
    });
    return this.opened;
  }

  get storedSlot(): number {
    return this.database.machine.storedSlot;
  }

  /** While true, checkpoints fail. */
  get isFull(): boolean {
    return this.volume.isFull;
  }

  set isFull(isFull: boolean) {
    this.volume.isFull = isFull;
  }

  /** Opens the folder, as a learner that starts does. */
  start(): Database {
    this.crash();
    return this.database;
  }

  /** Falls back to the last checkpoint. */
  crash(): void {
    this.opened?.close();
    this.opened = undefined;
  }

  copyDisk(): VolumeImage {
    return this.volume.image();
  }

  /** Puts back an earlier copy of the folder. The learner must be down. */
  restoreDisk(image: VolumeImage): void {
    const { isFull } = this;
    this.erase();
    this.volume = new MemoryVolume(this.name, image);
    this.isFull = isFull;
  }

  /** Call it for a folder that is wiped, and for all at the end of a run. */
  erase(): void {
    this.crash();
    this.volume.erase();
  }

  /** Takes a snapshot of the peer's last checkpoint. False if the peer refuses, or there is no room here. */
  installSnapshotOf(peer: SimDatabase, wanted: Wanted): boolean {
    if (this.isFull) return false;
    let copy: SimDatabase | undefined;
    try {
      let snapshot = peer.database.snapshot(wanted);
      if (snapshot === undefined) {
        // The peer has applied more since, and a transfer here cannot wait for its next checkpoint.
        copy = new SimDatabase(peer.name, { ...peer.host, after: ignore }, peer.settings, peer.copyDisk());
        snapshot = copy.database.snapshot(wanted) as Snapshot;
      }
      this.install(snapshot, wanted);
      return true;
    } catch (error) {
      if (error instanceof RpcError && error.code === Code.UNAVAILABLE) return false;
      throw error;
    } finally {
      copy?.erase();
    }
  }

  private install(snapshot: Snapshot, wanted: Wanted): void {
    const pieces = [...snapshot.pieces];
    snapshot.release();
    const receive = (count: number): IncomingSnapshot => {
      const incoming = this.database.receiveSnapshot(wanted);
      for (const piece of pieces.slice(0, count)) incoming.add(piece);
      return incoming;
    };
    // A first attempt breaks off, so a state that was set aside for it has to come back.
    if (this.host.sliceUnits !== undefined) finish(receive(pieces.length - 1).discard(), this.database.jobs.pace);
    receive(pieces.length).install();
  }
}
