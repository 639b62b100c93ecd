export const PREFACE_BYTES = 24;
/** A frame begins with three bytes of length, its type, its flags and four bytes for its stream. */
export const HEAD_BYTES = 9;
export const FRAME = { headers: 1, settings: 4, ping: 6, windowUpdate: 8 } as const;
export const ACK = 1;
/** A SETTINGS frame that changes nothing. */
export const EMPTY_SETTINGS: Buffer = Buffer.from([0, 0, 0, FRAME.settings, 0, 0, 0, 0, 0]);

/** The whole frames that `bytes` begin with, and what follows them. */
export function framesIn(bytes: Buffer): { frames: Buffer[]; rest: Buffer } {
  const frames: Buffer[] = [];
  let at = 0;
  while (at + HEAD_BYTES <= bytes.length) {
    const end = at + HEAD_BYTES + bytes.readUIntBE(at, 3);
    if (end > bytes.length) break;
    frames.push(bytes.subarray(at, end));
    at = end;
  }
  return { frames, rest: bytes.subarray(at) };
}
