import { createReadStream, fstatSync, openSync } from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import { isatty } from 'node:tty';
import { createGunzip } from 'node:zlib';
import { CommandError, EXIT } from '../exit.js';
import { formatBytes, type Progress } from '../output.js';
import { Scratch } from './scratch.js';
import { OpenFile, PIECE_BYTES, piecesOf } from './seekable.js';

/** As a file's name: standard input or output. */
export const STANDARD_STREAM = '-';
const STANDARD_INPUT = 0;
const GZIP_MAGIC = Buffer.of(0x1f, 0x8b);
const HEAD_BYTES = 64;

/** For messages. */
export function nameOfInput(name: string): string {
  return name === STANDARD_STREAM ? 'standard input' : name;
}

/**
 * A file that may be packed with gzip, or a pipe. It is verified first and used afterwards, so what comes from a pipe
 * is kept in a temporary file, packed if it came so.
 */
export class Input {
  private readonly modifiedMs: number;

  private constructor(
    private file: OpenFile,
    private packed: boolean,
    private readonly scratchFolder: string | undefined,
    private readonly progress: Progress,
  ) {
    this.modifiedMs = fstatSync(file.descriptor).mtimeMs;
  }

  static async open(name: string, scratchFolder: string | undefined, progress: Progress): Promise<Input> {
    const fd = name === STANDARD_STREAM ? STANDARD_INPUT : openSync(name, 'r');
    const stats = fstatSync(fd);
    if (isatty(fd))
      throw new CommandError(`${nameOfInput(name)} is a terminal: redirect it, or name a file`, EXIT.usage);
    if (stats.isDirectory())
      throw new Error("it is a folder. Save a learner's folder with `synod backup --data` first");
    const pipe = (): Readable => (fd === STANDARD_INPUT ? process.stdin : createReadStream('', { fd }));
    const file = stats.isFile() ? new OpenFile(fd) : await keep(pipe(), 'Received', scratchFolder, progress);
    if (file.size === 0) throw new Error('it is empty');
    const packed = file.read(0, Math.min(file.size, GZIP_MAGIC.length)).equals(GZIP_MAGIC);
    return new Input(file, packed, scratchFolder, progress);
  }

  /** The temporary file that holds it, if one does. */
  get scratch(): Scratch | undefined {
    return this.file instanceof Scratch ? this.file : undefined;
  }

  /** The unpacked bytes, from the start. */
  async *pieces(): AsyncGenerator<Buffer> {
    if (!this.packed) return yield* piecesOf(this.file);
    try {
      // An error of either stream comes out of the last.
      yield* pipeline(Readable.from(piecesOf(this.file)), createGunzip({ chunkSize: PIECE_BYTES }), () => undefined);
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      if (!code?.startsWith('Z_')) throw error;
      throw new Error(code === 'Z_BUF_ERROR' ? 'the gzip file is cut short' : `the gzip file is damaged: ${message}`);
    }
  }

  /** Enough of the unpacked bytes to tell what kind of file it is. */
  async head(): Promise<Buffer> {
    let head = Buffer.alloc(0);
    for await (const piece of this.pieces()) {
      head = Buffer.concat([head, piece.subarray(0, HEAD_BYTES)]);
      if (head.length >= HEAD_BYTES) break;
    }
    return head;
  }

  /** The unpacked bytes, for reading in any order. */
  async unpacked(): Promise<OpenFile> {
    if (this.packed) {
      const file = await keep(this.pieces(), 'Unpacked', this.scratchFolder, this.progress);
      this.file.close();
      this.file = file;
      this.packed = false;
    }
    return this.file;
  }

  /** Fails if the file may differ from the one that was verified. */
  checkUnchanged(): void {
    if (this.scratch === undefined && fstatSync(this.file.descriptor).mtimeMs !== this.modifiedMs) {
      throw new Error('the file changed while it was being read');
    }
  }
}

async function keep(
  pieces: AsyncIterable<Buffer>,
  verb: string,
  folder: string | undefined,
  progress: Progress,
): Promise<Scratch> {
  const scratch = Scratch.create(folder);
  for await (const piece of pieces) {
    scratch.append(piece);
    progress.update(`${verb} ${formatBytes(scratch.size)}`);
  }
  return scratch;
}
