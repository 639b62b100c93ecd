// For `endpoint status`, `endpoint hashkv` and `defrag`, etcdctl 3.4 gives the endpoint's whole URL as the request's
// authority. Node's HTTP/2 resets a stream whose authority has a slash, and no option changes that. So the slashes
// become dots before it sees them. Later requests refer back to the first one's header, so mending that one is enough.

const FRAME_HEAD_BYTES = 9;
const PREFACE_BYTES = 24;
const FRAME = { headers: 1, settings: 4, windowUpdate: 8 } as const;
const ACK = 1;

/** A SETTINGS frame that changes nothing. */
export const EMPTY_SETTINGS: Buffer = Buffer.from([0, 0, 0, FRAME.settings, 0, 0, 0, 0, 0]);
/** The preface, and the head of the client's SETTINGS. */
export const OPENING_BYTES: number = PREFACE_BYTES + FRAME_HEAD_BYTES;

/** HPACK: a new value for `:authority`, to be remembered. Its length follows, with this flag if it is Huffman-coded. */
const AUTHORITY = 0x41;
const HUFFMAN = 0x80;
const CODES: Record<string, string> = {
  h: '100111',
  t: '01001',
  p: '101011',
  s: '01000',
  ':': '1011100',
  '/': '011000',
  '.': '010111',
};
/** Enough for the longer scheme, coded. */
const SCHEME_BYTES = 6;

/** Go's gRPC opens with empty settings, and sends no request before it has the server's. */
export function mayNeedMending(opening: Buffer): boolean {
  return opening.subarray(PREFACE_BYTES, OPENING_BYTES).equals(EMPTY_SETTINGS);
}

/**
 * Takes what a client has sent so far, after `EMPTY_SETTINGS` went to it. Gives the bytes to pass on: without the
 * acknowledgement, which the real server would not expect, and with the authority mended. Gives nothing if more must
 * arrive first. `impatient`: do not wait for a request.
 */
export function mendOpening(received: Buffer, impatient: boolean): Buffer | undefined {
  let ackAt: number | undefined;
  let first: Buffer | undefined;
  for (let at = PREFACE_BYTES; at + FRAME_HEAD_BYTES <= received.length; ) {
    const frame = received.subarray(at, at + FRAME_HEAD_BYTES + received.readUIntBE(at, 3));
    if (frame.length < FRAME_HEAD_BYTES + received.readUIntBE(at, 3)) break;
    const [type, flags] = [frame[3], frame[4]];
    if (type === FRAME.settings && flags === ACK) ackAt ??= at;
    else if (type !== FRAME.settings && type !== FRAME.windowUpdate) first ??= frame;
    at += frame.length;
  }
  if (ackAt === undefined || (first === undefined && !impatient)) return undefined;
  if (first?.[3] === FRAME.headers) mendAuthority(first.subarray(FRAME_HEAD_BYTES));
  return Buffer.concat([received.subarray(0, ackAt), received.subarray(ackAt + FRAME_HEAD_BYTES)]);
}

/** In place. A dot is as long as a slash, coded or not, so the two sides' header tables stay in step. */
function mendAuthority(block: Buffer): void {
  for (let at = block.indexOf(AUTHORITY); at >= 0; at = block.indexOf(AUTHORITY, at + 1)) {
    const length = block[at + 1] ?? 0;
    const value = block.subarray(at + ((length & ~HUFFMAN) === 0x7f ? 3 : 2));
    if (value.length < SCHEME_BYTES) return;
    for (const scheme of ['http:', 'https:']) {
      if (length & HUFFMAN) replaceBits(value, coded(`${scheme}//`), coded(`${scheme}..`));
      else if (value.toString('latin1', 0, scheme.length + 2) === `${scheme}//`) value.write('..', scheme.length);
    }
  }
}

function coded(text: string): string {
  return [...text].map((letter) => CODES[letter]).join('');
}

function replaceBits(value: Buffer, from: string, to: string): void {
  const bits = value
    .readUIntBE(0, SCHEME_BYTES)
    .toString(2)
    .padStart(8 * SCHEME_BYTES, '0');
  if (bits.startsWith(from)) value.writeUIntBE(Number.parseInt(to + bits.slice(to.length), 2), 0, SCHEME_BYTES);
}
