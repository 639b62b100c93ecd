import { existsSync, fsyncSync, ftruncateSync, openSync, renameSync, rmSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { syncFolder } from '../../lib/runtime/files.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { CommandError, EXIT } from '../exit.js';
import { formatBytes, note, Progress } from '../output.js';
import { STANDARD_STREAM } from './input.js';
import { OpenFile, piecesOf } from './seekable.js';
import { type BackupSummary, verifyBackup } from './summary.js';

/** Where a backup goes. */
export interface Destination {
  /** Takes the whole file. After a failure it may be called again. */
  write(pieces: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<void>;
  /** Fails unless what was written is an intact backup. */
  finish(): Promise<BackupSummary>;
}

export function openDestination(name: string, force: boolean): Destination {
  if (name === STANDARD_STREAM) return new StandardOutput();
  const file = new NewFile(name, force);
  return {
    async write(pieces) {
      file.empty();
      for await (const piece of pieces) file.write(piece);
    },
    async finish() {
      const progress = new Progress();
      const verified = verifyBackup(piecesOf(file), (bytes) => progress.update(`Verified ${formatBytes(bytes)}`));
      const summary = await verified.finally(() => progress.done());
      file.keep();
      return summary;
    },
  };
}

/** A file that gets its name only once it is whole and synced. */
export class NewFile extends OpenFile {
  private readonly partial: string;

  constructor(
    private readonly name: string,
    force: boolean,
  ) {
    if (existsSync(name) && !statSync(name).isFile()) {
      throw new CommandError(`${name} is not a regular file: choose another name`, EXIT.usage);
    }
    if (existsSync(name) && !force) {
      throw new CommandError(`${name} exists: choose another name, or replace it with --force`, EXIT.usage);
    }
    const partial = `${name}.${process.pid}.partial`;
    // It holds everything that clients have stored, so only its owner may read it.
    super(writing(name, () => openSync(partial, 'wx+', 0o600)));
    this.partial = partial;
    process.once('exit', () => rmSync(partial, { force: true }));
    for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(EXIT.failed));
  }

  override write(bytes: Buffer, position?: number): void {
    writing(this.name, () => super.write(bytes, position));
  }

  empty(): void {
    ftruncateSync(this.descriptor);
    this.size = 0;
  }

  keep(): void {
    writing(this.name, () => {
      fsyncSync(this.descriptor);
      this.close();
      renameSync(this.partial, this.name);
      syncFolder(dirname(this.name));
    });
  }
}

function writing<T>(name: string, act: () => T): T {
  try {
    return act();
  } catch (error) {
    throw new CommandError(`cannot write ${name}: ${messageOf(error)}`);
  }
}

/** It is verified as it passes. What has gone out cannot be taken back, so a failure from then on is final. */
class StandardOutput implements Destination {
  private summary: BackupSummary | undefined;
  private begun = false;

  constructor() {
    if (process.stdout.isTTY) {
      throw new CommandError('a backup is not for a terminal: redirect standard output, or name a file', EXIT.usage);
    }
    // For other commands, a reader that leaves has seen all it wants.
    process.stdout.prependListener('error', (error) => {
      note(`synod: the backup is incomplete, because standard output failed: ${error.message}`);
      process.exit(EXIT.failed);
    });
  }

  async write(pieces: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<void> {
    try {
      this.summary = await verifyBackup(this.passedOn(pieces));
    } catch (error) {
      if (!this.begun) throw error;
      throw new CommandError(`the backup broke off, and what was written is of no use: ${messageOf(error)}`);
    }
  }

  async finish(): Promise<BackupSummary> {
    if (this.summary === undefined) throw new Error('no backup was written');
    return this.summary;
  }

  private async *passedOn(pieces: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const piece of pieces) {
      this.begun = true;
      await new Promise((resolve, reject) =>
        process.stdout.write(piece, (error) => (error ? reject(error) : resolve(0))),
      );
      yield piece;
    }
  }
}
