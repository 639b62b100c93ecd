import { MAX_READ_RESULT_BYTES } from '../../../../lib/public/limits.js';
import { WireReader } from '../../../../lib/public/wire-reader.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { Results } from '../../core/results.js';
import { errorIn, errorResult, isErrorResult } from '../../database/commands/envelope.js';
import { type Answer, withHead } from '../../database/commands/long-result.js';
import type { Release } from '../port/admission.js';
import type { Call, Reply } from '../port/call.js';
import { admit } from '../port/command-runner.js';
import type { ClientContext } from '../port/context.js';
import type { ServerStream } from '../port/server-stream.js';
import { takeTurn } from '../port/turns.js';

const REPLY_BYTES = 1024 * 1024;
/** Reading stops to let writes through after this long. */
const READ_SLICE_MS = 5;
const FEW_READS = 16;
/** Of a `SubmitResponse`. */
const FIELDS = { results: 2, more: 3 };

/** Sends a batch's results in responses of a bounded size, no faster than the client takes them. */
export class BatchReplies {
  constructor(
    private readonly context: ClientContext,
    private readonly stream: ServerStream<Reply>,
    private readonly call: Call,
  ) {}

  async sendResults(results: Results): Promise<void> {
    const reader = new WireReader(results);
    for (let more = true; more && !this.stream.closed; ) {
      const reply = new WireWriter(Math.min(results.length, REPLY_BYTES) + 32);
      while (reply.length < REPLY_BYTES && reader.next())
        this.add(reply, 'batch', results, reader.delimited(), reader.position);
      more = reader.position < reader.end;
      await this.stream.send(reply.bool(FIELDS.more, more).view());
      if (more) await takeTurn();
    }
  }

  /** Reads as it goes. */
  async sendReads(commands: Buffer[]): Promise<void> {
    // One barrier releases the batches of many streams, and their first slices must not all fall into one turn.
    if (commands.length > FEW_READS) await takeTurn();
    for (let index = 0; index < commands.length && !this.stream.closed; ) {
      const reply = new WireWriter(4096);
      const held: Release[] = [];
      const untilMs = performance.now() + READ_SLICE_MS;
      try {
        let result: Answer;
        do {
          const answer = this.read(commands[index++] as Buffer, held);
          result = answer instanceof Promise ? await answer : answer;
          if (!Buffer.isBuffer(result)) break;
          this.add(reply, 'read_batch', result, 0, result.length);
        } while (index < commands.length && reply.length < REPLY_BYTES && performance.now() < untilMs);
        reply.bool(FIELDS.more, index < commands.length);
        if (Buffer.isBuffer(result)) await this.stream.send(reply.view());
        else {
          reply.announce(FIELDS.results, result.bytes);
          await this.stream.send(withHead(result, (head) => reply.raw(head).view()));
        }
      } finally {
        for (const giveBack of held) giveBack();
      }
      if (index < commands.length) await takeTurn();
    }
  }

  private add(reply: WireWriter, operation: string, source: Buffer, start: number, end: number): void {
    if (isErrorResult(source, start, end))
      this.context.metrics.failed(operation, errorIn(source.subarray(start, end)).code);
    reply.part(FIELDS.results, source, start, end);
  }

  /** The encoded result, which may be an error. */
  private read(command: Buffer, held: Release[]): Answer | Promise<Answer> {
    const { database, admission } = this.context;
    const failed = (cause: unknown): Buffer => {
      const error = database.explain(cause);
      if (error instanceof RpcError) return errorResult(error);
      throw error;
    };
    const admitted = (answer: Answer): Answer => {
      const giveBack = admit(admission, this.call.connection, answer);
      if (giveBack !== undefined) held.push(giveBack);
      return answer;
    };
    try {
      const answer = database.answer(
        database.readOf(command, this.call.caller),
        MAX_READ_RESULT_BYTES,
        () => this.stream.closed,
      );
      return answer instanceof Promise ? answer.then(admitted).catch(failed) : admitted(answer);
    } catch (error) {
      return failed(error);
    }
  }
}
