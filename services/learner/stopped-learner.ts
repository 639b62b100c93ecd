import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type Sqlite from 'better-sqlite3';
import type { Membership } from '../../lib/paxos/types.js';
import { positionCodec } from '../../lib/peer/codec.js';
import type { DatabaseFormat } from '../../lib/runtime/database.js';
import { openUntouched, type Untouched } from '../../lib/runtime/untouched-database.js';
import { POSITION_RECORD } from './core/applier.js';
import { finish, Pace } from './core/work.js';
import { COMMANDS, CommandTable } from './database/commands/table.js';
import { Disk } from './database/disk/disk.js';
import { Folder, LEARNER_FILE } from './database/disk/volume.js';
import { StateMachine } from './database/state-machine.js';

const CACHE_BYTES = 32 * 1024 * 1024;

/** A learner's last checkpoint, for reading only. */
export interface StoppedLearner {
  machine: StateMachine;
  /** Undefined if it never joined a cluster. */
  membership: Membership | undefined;
  writtenAt: Date;
  /** Until this is called, no learner can start on the folder. */
  close(): void;
}

/** Reads the folder of a learner or a node that does not run, and changes nothing in it. */
export function openStoppedLearner(data: string): StoppedLearner {
  const ofNode = join(data, 'learner');
  const folder = !existsSync(join(data, LEARNER_FILE)) && existsSync(ofNode) ? ofNode : data;
  const path = join(folder, LEARNER_FILE);
  if (!existsSync(path)) throw new Error(`there is no ${path}: name the folder that a learner had as its --data`);
  const disk = new Disk(new UntouchedFolder(folder), LEARNER_FILE);
  try {
    const machine = new StateMachine(disk, CACHE_BYTES, new CommandTable(COMMANDS), Pace.endless());
    finish(machine.contents.load(machine.pace));
    const position = machine.storedRecords().get(POSITION_RECORD);
    const times = [path, `${path}-wal`].map((file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0);
    return {
      machine,
      membership: position && positionCodec.decode(position).membership,
      writtenAt: new Date(Math.max(...times)),
      close: () => disk.close(),
    };
  } catch (error) {
    disk.close();
    throw error;
  }
}

class UntouchedFolder extends Folder {
  private opened: Untouched | undefined;

  override open(file: string, format: DatabaseFormat): Sqlite.Database {
    this.opened = openUntouched(join(this.path, file), format);
    return this.opened.db;
  }

  override close(): void {
    this.opened?.close();
  }
}
