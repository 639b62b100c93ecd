import { Client, type ClientDuplexStream, credentials } from '@grpc/grpc-js';
import { publicMethod } from '../../../lib/public/protos.js';

const WAKING = ['readable', 'end', 'close'];
const asIs = (bytes: Buffer): Buffer => bytes;

/** A connection of its own to etcd's API, on either system. Methods are named like `KV/Range`. */
export class Connection {
  private readonly client: Client;
  private readonly streams: { cancel(): void }[] = [];

  constructor(endpoint: string) {
    this.client = new Client(endpoint, credentials.createInsecure(), {
      'grpc.use_local_subchannel_pool': 1,
      'grpc.max_receive_message_length': -1,
      'grpc.enable_retries': 0,
    });
  }

  /** Gives the reply undecoded, since decoding a huge one would take a core from the servers. */
  raw(method: string, request: object): Promise<Buffer> {
    const { path, requestSerialize } = publicMethod(`etcdserverpb.${method}`);
    return new Promise((resolve, reject) => {
      this.client.makeUnaryRequest(path, requestSerialize, asIs, request, (error, reply) =>
        reply ? resolve(reply) : reject(error),
      );
    });
  }

  async call<Response>(method: string, request: object): Promise<Response> {
    return publicMethod<object, Response>(`etcdserverpb.${method}`).responseDeserialize(
      await this.raw(method, request),
    );
  }

  stream<Response>(method: string): ClientDuplexStream<object, Response> {
    const { path, requestSerialize, responseDeserialize } = publicMethod<object, Response>(`etcdserverpb.${method}`);
    // `close` ends every stream with an error. Whoever waits on one hears of the others.
    const stream = this.client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize).on('error', () => {});
    this.streams.push(stream);
    return stream;
  }

  close(): void {
    for (const stream of this.streams) stream.cancel();
    this.client.close();
  }
}

/** The next message. Until it is asked for, the stream is not read. */
export async function next<Response>(stream: ClientDuplexStream<object, Response>): Promise<Response> {
  for (;;) {
    const message = stream.read() as Response | null;
    if (message !== null) return message;
    if (stream.readableEnded || stream.destroyed) throw new Error('the stream has ended');
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        for (const event of WAKING) stream.off(event, wake);
        resolve();
      };
      for (const event of WAKING) stream.on(event, wake);
    });
  }
}
