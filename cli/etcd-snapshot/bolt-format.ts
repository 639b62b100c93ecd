// The layout of a bbolt database, which is what etcd keeps its keys in: a B+tree of buckets, each a B+tree of its own.
// Its numbers are in the byte order of the machine that wrote it. Only little-endian files are read and written here.

export const MAGIC = 0xed0c_daed;
export const FORMAT_VERSION = 2;

/** Every page starts with this. `overflow` counts the further pages, with no header, that it runs on into. */
export const PAGE = { id: 0, kind: 8, count: 10, overflow: 12, headerBytes: 16 } as const;
export const KIND = { branch: 1, leaf: 2, meta: 4 } as const;

/** Pages 0 and 1, counted from the start of the page. The checksum covers what lies between the header and itself. */
export const META = {
  magic: 16,
  version: 20,
  pageBytes: 24,
  root: 32,
  freelist: 48,
  pages: 56,
  transaction: 64,
  checksum: 72,
  bytes: 80,
} as const;

/** The elements follow the header. `position` is where the key is, counted from the element. The value follows the key. */
export const ELEMENT_BYTES = 16;
export const BRANCH = { position: 0, keyBytes: 4, child: 8 } as const;
export const LEAF = { flags: 0, position: 4, keyBytes: 8, valueBytes: 12 } as const;
export const BUCKET_FLAG = 1;
/** A bucket's value: its root page and a counter. With root 0, its only leaf follows in the value itself. */
export const BUCKET_HEADER_BYTES = 16;

export interface Entry {
  key: Buffer;
  value: Buffer;
  isBucket?: boolean;
}

/** The 64-bit FNV-1a hash of a meta page's fields. */
export function metaChecksum(page: Buffer): bigint {
  let hash = 0xcbf2_9ce4_8422_2325n;
  for (const byte of page.subarray(META.magic, META.checksum)) {
    hash = BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100_0000_01b3n);
  }
  return hash;
}
