import { randomUUID } from 'node:crypto';
import { existsSync, openSync, unlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { Folder, LEARNER_FILE, reserveOf } from '../../services/learner/database/disk/volume.js';
import { formatBytes } from '../output.js';
import { OpenFile } from './seekable.js';

const CHECK_EVERY_BYTES = 1024 * 1024;
const ADVICE = 'name a folder with more room in --scratch';

/**
 * A temporary file with no name, so that nothing is left of it however the command ends. In a pod the only folder that
 * can be written is the working one, which is the learner's own, so the file never takes the room that a learner needs.
 */
export class Scratch extends OpenFile {
  private checkedUpTo = 0;

  private constructor(
    descriptor: number,
    private readonly folder: string,
  ) {
    super(descriptor);
  }

  /** In `chosen`, or else in the first of the usual places that can be written. */
  static create(chosen?: string): Scratch {
    const problems: string[] = [];
    for (const folder of chosen === undefined ? [tmpdir(), process.env.SYNOD_DATA, '.'] : [chosen]) {
      if (!folder) continue;
      const path = join(folder, `.synod-${randomUUID()}`);
      try {
        const descriptor = openSync(path, 'wx+', 0o600);
        unlinkSync(path);
        return new Scratch(descriptor, folder);
      } catch (error) {
        problems.push(`${folder}: ${(error as NodeJS.ErrnoException).code ?? messageOf(error)}`);
      }
    }
    throw new Error(`no temporary file can be made (${problems.join(', ')}): name a writable folder in --scratch`);
  }

  append(bytes: Buffer): void {
    if (this.size + bytes.length > this.checkedUpTo) {
      const step = bytes.length + CHECK_EVERY_BYTES;
      if (this.spareBytes < step) {
        throw new Error(`${this.folder} has no room for a temporary copy beyond ${formatBytes(this.size)}: ${ADVICE}`);
      }
      this.checkedUpTo = this.size + step;
    }
    this.write(bytes);
  }

  /** For a scratch file in a learner's folder, which has to take what is restored as well. */
  checkRoomForLearner(bytes: number): void {
    if (!existsSync(join(this.folder, LEARNER_FILE)) || this.spareBytes >= bytes) return;
    throw new Error(
      `beside the temporary copy, the learner in ${this.folder} has no room for ${formatBytes(bytes)}: ${ADVICE}`,
    );
  }

  private get spareBytes(): number {
    const { freeBytes, totalBytes } = new Folder(this.folder).space();
    return freeBytes - reserveOf(totalBytes);
  }
}
