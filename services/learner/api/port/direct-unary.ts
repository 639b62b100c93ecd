import { constants, type IncomingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import { status } from '@grpc/grpc-js';
import { MAX_MESSAGE_BYTES } from '../../../../lib/public/limits.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import { timeoutWithin, type UnaryHandler } from './router.js';

/** The calls that clients make by the thousand. Their errors carry no trailers of their own. */
const PATHS = ['Range', 'Put', 'DeleteRange', 'Txn'].map((name) => `etcdserverpb.KV/${name}`);
/** A flag for compression, and the length. */
const PREFIX_BYTES = 5;
const RESPONSE_HEADERS = { ':status': 200, 'content-type': 'application/grpc' };
const OK = { 'grpc-status': '0' };
const UNIT_MS: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };

/**
 * Answers etcd's key-value calls on the HTTP/2 stream itself, which saves the objects that grpc-js builds for each
 * call. The function that it returns declines anything unusual, such as compression, and grpc-js then serves it.
 */
export function directUnary(
  handlers: ReadonlyMap<string, UnaryHandler>,
): (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => boolean {
  const byPath = new Map(PATHS.map((path) => [`/${path}`, handlers.get(path)]));
  const connections = new WeakMap<object, string>();

  return (stream, headers) => {
    const handle = byPath.get(headers[':path'] ?? '');
    const leftMs = timeLeftMs(headers['grpc-timeout']);
    const plain =
      (headers['grpc-encoding'] ?? 'identity') === 'identity' &&
      headers['content-type']?.startsWith('application/grpc');
    const { session } = stream;
    if (!handle || !plain || !session || Number.isNaN(leftMs)) return false;
    // The same name that grpc-js gives it, so that all of a connection's calls have one share.
    const connection = connections.get(session) ?? `${session.socket.remoteAddress}:${session.socket.remotePort}`;
    connections.set(session, connection);
    const afterReply = (release: () => void): void =>
      stream.destroyed ? release() : void stream.once('close', release);
    const call = {
      connection,
      timeoutMs: timeoutWithin(leftMs),
      needsLeader: headers.hasleader === 'true',
      afterReply,
    };
    receive(stream, (request) =>
      handle(request, call).then(
        (response) => answer(stream, response),
        (error: RpcError) => refuse(stream, error),
      ),
    );
    return true;
  };
}

/** NaN if the header is malformed. */
function timeLeftMs(header: string | string[] | undefined): number {
  if (header === undefined) return Number.POSITIVE_INFINITY;
  const [, amount, unit = ''] = /^(\d{1,8})([HMSmun])$/.exec(String(header)) ?? [];
  return Number(amount) * (UNIT_MS[unit] ?? Number.NaN);
}

function receive(stream: ServerHttp2Stream, onRequest: (request: Buffer) => void): void {
  const chunks: Buffer[] = [];
  let bytes = 0;
  stream.on('error', ignore);
  stream.on('data', (chunk: Buffer) => {
    bytes += chunk.length;
    if (bytes <= PREFIX_BYTES + MAX_MESSAGE_BYTES) chunks.push(chunk);
    else
      refuse(
        stream,
        new RpcError(status.RESOURCE_EXHAUSTED, `Received message larger than max (${MAX_MESSAGE_BYTES})`),
      );
  });
  stream.on('end', () => {
    if (!isAnswerable(stream)) return;
    const body = chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
    const isWhole = body.length >= PREFIX_BYTES && body[0] === 0 && body.readUInt32BE(1) === body.length - PREFIX_BYTES;
    if (isWhole) onRequest(body.subarray(PREFIX_BYTES));
    else refuse(stream, new RpcError(status.INVALID_ARGUMENT, 'a unary call takes exactly one uncompressed message'));
  });
}

function answer(stream: ServerHttp2Stream, response: Buffer): void {
  if (!isAnswerable(stream)) return;
  const body = Buffer.allocUnsafe(PREFIX_BYTES + response.length);
  body[0] = 0;
  body.writeUInt32BE(response.length, 1);
  body.set(response, PREFIX_BYTES);
  stream.respond(RESPONSE_HEADERS, { waitForTrailers: true, sendDate: false } as object);
  stream.on('wantTrailers', sendOk);
  stream.end(body);
}

function sendOk(this: ServerHttp2Stream): void {
  this.sendTrailers(OK);
}

function refuse(stream: ServerHttp2Stream, { code, message }: RpcError): void {
  if (!isAnswerable(stream)) return;
  // By way of bytes, since a lone surrogate in a message would make encodeURI throw.
  const text = encodeURI(Buffer.from(message).toString());
  stream.respond({ ...RESPONSE_HEADERS, 'grpc-status': String(code), 'grpc-message': text }, { endStream: true });
  if (!stream.readableEnded) stream.close(constants.NGHTTP2_NO_ERROR);
}

function isAnswerable(stream: ServerHttp2Stream): boolean {
  return !stream.destroyed && !stream.closed && !stream.headersSent;
}

function ignore(): void {}
