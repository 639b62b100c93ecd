import { crc32 } from 'node:zlib';
import { WireWriter } from '../../../../lib/public/wire-writer.js';

const GATHER_BYTES = 16 * 1024;
/** A longer piece is not worth copying. */
const SHORT_BYTES = 2048;

/** A CRC-32 of many pieces, end to end. Short ones are gathered first, since a call into zlib costs more than they do. */
export class RunningHash {
  private readonly gathered = new WireWriter(2 * GATHER_BYTES);

  constructor(private hash: number) {}

  get value(): number {
    this.flush();
    return this.hash;
  }

  /** Takes the first `length` bytes. */
  add(bytes: Buffer, length: number = bytes.length): void {
    if (length > SHORT_BYTES) this.hash = crc32(bytes.subarray(0, length), this.value);
    else if (this.gathered.rawPart(bytes, 0, length).length >= GATHER_BYTES) this.flush();
  }

  private flush(): void {
    if (this.gathered.length === 0) return;
    this.hash = crc32(this.gathered.view(), this.hash);
    this.gathered.reset();
  }
}
