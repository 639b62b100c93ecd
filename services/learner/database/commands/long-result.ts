import type { Work } from '../../core/work.js';
import type { Hold } from '../contents.js';
import type { Jobs } from '../jobs.js';
import type { ResultWriter } from './result-writer.js';

/** An encoded message that is read from the store as it is sent. Release it however that ends. */
export class LongResult {
  /** The first piece. It holds the envelope and the header, and may be replaced. */
  head: Buffer;
  private readonly restBytes: number;

  constructor(
    private readonly out: ResultWriter,
    private readonly hold: Hold,
    private readonly database: { jobs: Jobs; explain(error: unknown): unknown },
  ) {
    this.head = out.opening;
    this.restBytes = out.length + out.absentBytes - this.head.length;
  }

  get bytes(): number {
    return this.head.length + this.restBytes;
  }

  get heldBytes(): number {
    return this.out.heldBytes;
  }

  /** Cut between the fields of the innermost message. Each piece takes its turn among the jobs. */
  get pieces(): AsyncIterable<Buffer> {
    return this.read();
  }

  readonly release = (): void => this.hold.release();

  private async *read(): AsyncGenerator<Buffer> {
    const { hold, database } = this;
    const { jobs } = database;
    const rest = this.out.rest(jobs.pace);
    // biome-ignore lint/correctness/useYield: a piece is one slice of work
    function* nextPiece(): Work<Buffer | undefined> {
      hold.check();
      return rest.next().value ?? undefined;
    }
    for (let piece: Buffer | undefined = this.head; piece !== undefined; ) {
      yield piece;
      piece = await jobs.run(nextPiece()).catch((error: unknown) => Promise.reject(database.explain(error)));
    }
  }
}

export type Answer = Buffer | LongResult;

/** Changes how a message begins. */
export function withHead(answer: Answer, edit: (head: Buffer) => Buffer): Answer {
  if (!(answer instanceof LongResult)) return edit(answer);
  answer.head = edit(answer.head);
  return answer;
}

/** What it takes in memory until it has been sent. */
export function heldBy(answer: Answer): number {
  return answer instanceof LongResult ? answer.heldBytes : answer.length;
}

/** All of it in one buffer. */
export async function gather(answer: Answer): Promise<Buffer> {
  if (!(answer instanceof LongResult)) return answer;
  try {
    const whole = Buffer.allocUnsafe(answer.bytes);
    let length = 0;
    for await (const piece of answer.pieces) length += piece.copy(whole, length);
    return whole;
  } finally {
    answer.release();
  }
}
