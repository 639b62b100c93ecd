// The requests are encoded by hand, and the replies are not decoded. Compiling a client's code would be wasted work.
import { type ClientHttp2Session, type ClientHttp2Stream, connect, type IncomingHttpHeaders } from 'node:http2';
import { WireWriter } from '../../lib/public/wire-writer.js';
import { type Address, formatAddress } from '../../lib/runtime/address.js';
import { framed } from '../../lib/runtime/grpc-framing.js';

const ROUNDS = 200;
const KEYS = 64;
const VALUE = Buffer.alloc(256, 'v');
/** Of `SubmitRequest`, `Command`, and etcd's requests. */
const FIELD = { client: 1, sequence: 3, acknowledged: 4, commands: 5, put: 2, key: 1, value: 2 };

/** Puts and gets as etcd's clients send them, and batches as the library does. Gives the number that were answered. */
export async function makeCalls(address: Address, signal: AbortSignal): Promise<number> {
  // A failure of the connection fails its calls too.
  const session = connect(`http://${formatAddress(address)}`).on('error', ignore);
  signal.addEventListener('abort', () => session.destroy());
  let calls = 0;
  try {
    const batches = open(session, '/synod.v1.CommandService/Submit');
    for (let round = 1; round <= ROUNDS && !signal.aborted; round++) {
      const put = keyOf(round).bytes(FIELD.value, VALUE);
      await unary(session, 'Put', put);
      batches.write(messageOf(batchOf(round, put)));
      await Promise.all([unary(session, 'Put', put), unary(session, 'Range', keyOf(round))]);
      calls += 4;
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    session.destroy();
  }
  return calls;
}

function keyOf(round: number): WireWriter {
  return new WireWriter().latin1(FIELD.key, `key/${round % KEYS}`);
}

function batchOf(sequence: number, put: WireWriter): WireWriter {
  const command = new WireWriter().bytes(FIELD.put, put.view()).view();
  const batch = new WireWriter().latin1(FIELD.client, 'rehearsal').uint(FIELD.sequence, sequence);
  return batch.uint(FIELD.acknowledged, Math.max(0, sequence - 2)).bytes(FIELD.commands, command);
}

function messageOf(request: WireWriter): Buffer {
  return framed(request.length, request.view());
}

function open(session: ClientHttp2Session, path: string): ClientHttp2Stream {
  const headers = { ':method': 'POST', ':path': path, 'content-type': 'application/grpc', te: 'trailers' };
  return session.request(headers).on('error', ignore).resume();
}

function unary(session: ClientHttp2Session, method: string, request: WireWriter): Promise<void> {
  return new Promise((resolve, reject) => {
    let status: IncomingHttpHeaders = {};
    const note = (headers: IncomingHttpHeaders): void => {
      status = headers;
    };
    const failure = (): Error => new Error(`a ${method} failed: ${status['grpc-message'] ?? 'it was cut off'}`);
    open(session, `/etcdserverpb.KV/${method}`)
      .on('response', note)
      .on('trailers', note)
      .on('close', () => (status['grpc-status'] === '0' ? resolve() : reject(failure())))
      .end(messageOf(request));
  });
}

function ignore(): void {}
