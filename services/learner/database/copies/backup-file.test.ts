import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { decodeBackup, encodeBackup } from './backup-file.js';

const PARTS = [Buffer.from('first'), Buffer.alloc(700, 1)];
const FILE = Buffer.concat([...encodeBackup(PARTS)]);

function decode(file: Buffer, pieceBytes = 4096) {
  const count = Math.ceil(file.length / pieceBytes);
  const pieces = Array.from({ length: count }, (_, at) => file.subarray(at * pieceBytes, (at + 1) * pieceBytes));
  return Readable.from(decodeBackup(Readable.from(pieces))).toArray();
}

test('a file gives its parts back however it is cut into pieces, and has the size that etcdctl expects', async () => {
  for (const pieceBytes of [1, 7, 4096]) expect(await decode(FILE, pieceBytes)).toEqual(PARTS);
  expect(FILE.length % 512).toBe(32);
});

test('a change to any byte, a cut anywhere, and anything added are all refused', async () => {
  for (let at = 0; at < FILE.length; at++) {
    const changed = Buffer.from(FILE);
    changed[at] ^= 0x40;
    await expect(decode(changed)).rejects.toThrow('the backup file');
    await expect(decode(FILE.subarray(0, at))).rejects.toThrow('cut short');
  }
  await expect(decode(Buffer.concat([FILE, Buffer.alloc(1)]))).rejects.toThrow('goes on after its end');
});

test('another kind of file, and a newer format, are named', async () => {
  await expect(decode(Buffer.from('SQLite format 3\0'))).rejects.toThrow('is not a Synod backup');
  await expect(decode(Buffer.from(FILE).fill(3, 11, 12))).rejects.toThrow('format version 3');
});
