import type { Requests } from '../port/call.js';
import type { ServerStream } from '../port/server-stream.js';

/** No more of a stream's requests are read while this many are unanswered. A large one counts for several. */
const MAX_UNANSWERED = 1024;
const BYTES_PER_REQUEST = 256;
/** One read from a socket can bring thousands. After so many, the others get a turn. */
const REQUESTS_PER_TURN = 32;

/**
 * Starts `answer` for each request of a stream, in order, without waiting for the one before. Resolves when the stream
 * has ended, or when the client has closed its side and all are answered. Rejects with the first failure.
 */
export function answerEach(
  stream: ServerStream,
  requests: Requests,
  answer: (request: Buffer) => Promise<void>,
): Promise<void> {
  return new Promise((resolve, reject) => {
    let unanswered = 0;
    let ended = false;
    let leftInTurn = REQUESTS_PER_TURN;
    const regulate = (): void => (unanswered < MAX_UNANSWERED && leftInTurn > 0 ? requests.resume() : requests.pause());
    const onTurn = (): void => {
      leftInTurn = REQUESTS_PER_TURN;
      regulate();
    };
    const onAnswered = (weight: number): void => {
      unanswered -= weight;
      regulate();
      if (ended && unanswered === 0) resolve();
    };
    stream.onClose(resolve);
    const onRequest = (request: Buffer): void => {
      if (stream.closed) return;
      const weight = 1 + Math.floor(request.length / BYTES_PER_REQUEST);
      unanswered += weight;
      if (--leftInTurn === 0) setImmediate(onTurn);
      regulate();
      answer(request).then(() => onAnswered(weight), reject);
    };
    const onEnd = (): void => {
      ended = true;
      if (unanswered === 0) resolve();
    };
    requests.read(onRequest, onEnd);
  });
}
