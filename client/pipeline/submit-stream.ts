import { type ClientDuplexStream, type ServiceError, status } from '@grpc/grpc-js';
import type { SubmitRequest } from '../../generated/public/synod/v1/SubmitRequest.js';
import type { SubmitResponse } from '../../generated/public/synod/v1/SubmitResponse.js';
import { publicType } from '../../lib/public/protos.js';
import { WireWriter } from '../../lib/public/wire-writer.js';
import type { Link } from '../transport/learners.js';
import { type Decoded, decoderOf, fieldOf } from '../transport/wire.js';
import type { Batch } from './window.js';

const PATH = '/synod.v1.CommandService/Submit';
const REQUEST = publicType('synod.v1.SubmitRequest');
const COMMANDS_FIELD = fieldOf('synod.v1.SubmitRequest', 'commands');
/** Room for a command's tag and length, so that the writer never has to grow. */
const FRAMING_BYTES = 24;
const NO_COMMAND = Buffer.alloc(0);
const decodeResponse = decoderOf<SubmitResponse>('synod.v1.SubmitResponse');

export type Response = Decoded<SubmitResponse>;

export interface StreamListener {
  onResponse(response: Response): void;
  /** The stream broke, or its link was given up. It is the last thing that the listener hears. */
  onLost(code: status, message: string): void;
}

/** One call of `CommandService.Submit`. */
export class SubmitStream {
  /** The learner has sent its opening, and batches may go. */
  ready = false;
  /** Empty while the learner has named none. */
  clusterId = '';
  /** The cluster may take commands above the default size, and refuses each alone if it does not. */
  largeMessages = false;
  /** How many results of the oldest batch have come on this stream. */
  answered = 0;
  private readonly call: ClientDuplexStream<Buffer, Response>;
  private open = true;

  constructor(
    readonly link: Link,
    /** Which of the client's tokens it was opened with. */
    readonly tokenNumber: number,
    private readonly listener: StreamListener,
  ) {
    this.call = link.channel.makeBidiStreamRequest(PATH, (bytes: Buffer) => bytes, decodeResponse);
    this.call.on('data', (response: Response) => this.open && listener.onResponse(response));
    this.call.on('error', (error: ServiceError) => this.lose(error.code, error.details));
    this.call.on('end', () => this.lose(status.UNAVAILABLE, 'the stream ended'));
    link.onRetired.add(this.onRetired);
  }

  /** The commands are already encoded, so they are copied in behind the other fields. With `emptied`, each has no effect. */
  send(header: Omit<SubmitRequest, 'commands'>, { calls, bytes }: Batch, emptied = false): void {
    const head = REQUEST.encode(header).finish();
    const message = new WireWriter(head.length + bytes + calls.length * FRAMING_BYTES).raw(head);
    for (const { command } of calls) message.bytes(COMMANDS_FIELD, emptied ? NO_COMMAND : command);
    this.call.write(message.view());
  }

  close(): void {
    this.open = false;
    this.link.onRetired.delete(this.onRetired);
    this.call.cancel();
  }

  private readonly onRetired = (): void => this.lose(status.UNAVAILABLE, 'the connection was given up');

  private lose(code: status, message: string): void {
    if (this.open) this.listener.onLost(code, message);
  }
}
