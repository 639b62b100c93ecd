// Both ends of PeerService/Link, straight on Node's HTTP/2. A link carries one small frame for each write, and the
// layers of grpc-js cost more than the rest of a vote, above all in a process that has just started.
import type { LookupAddress } from 'node:dns';
import { connect, type Http2Stream, type IncomingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import { connect as connectTcp, isIP, type Socket, type TcpNetConnectOpts } from 'node:net';
import { connect as connectTls, type SecureContext } from 'node:tls';
import { status } from '@grpc/grpc-js';
import { linkMethod } from '../../peer/frames.js';
import { type Address, formatAddress } from '../address.js';
import { framed, GrpcFraming, trailersFor } from '../grpc-framing.js';
import { FLOW_WINDOW_BYTES, type GrpcServer } from '../grpc-server.js';
import { messageOf } from '../rpc-error.js';
import { type FrameSink, MAX_FRAME_BYTES } from './link.js';
import { type Call, UNHEARD, type Wire, type WireEvents } from './wires.js';

const GRPC = { 'content-type': 'application/grpc' };
/** A caller that has been turned away gets this long to read why. */
const LAST_WORD_MS = 1000;

/** Gives `accept` each link that a peer opens. */
export function serveLinks(server: GrpcServer, accept: (call: Call) => void): void {
  server.intercept = (stream, headers) => {
    const isLink = headers[':path'] === linkMethod.path && headers['content-type']?.startsWith(GRPC['content-type']);
    if (isLink) accept(answer(stream, String(headers['grpc-encoding'] ?? 'identity')));
    return isLink === true;
  };
}

function answer(stream: ServerHttp2Stream, encoding: string): Call {
  const call: Call = {
    events: UNHEARD,
    write: writerTo(stream),
    end(code, reason) {
      if (!isOpen(stream)) return;
      stream.end().once('wantTrailers', () => stream.sendTrailers(trailersFor(code, reason)));
      setTimeout(() => stream.destroy(), LAST_WORD_MS).unref();
    },
  };
  const onEnd = (): void => call.events.onEnd('the stream was closed');
  stream.on('error', onEnd).on('end', onEnd).on('close', onEnd);
  stream.respond({ ':status': 200, ...GRPC }, { waitForTrailers: true });
  readFrames(stream, encoding, {
    onFrame: (frame) => call.events.onFrame(frame),
    onEnd(cause) {
      call.end(status.INVALID_ARGUMENT, cause);
      onEnd();
    },
  });
  return call;
}

/** Opens a link on a connection of its own. `ips` are those of the address's host, whose name TLS still checks. */
export function overGrpc(address: Address, ips: string[], tls: SecureContext | undefined, events: WireEvents): Wire {
  const socket = openSocket(address, ips, tls);
  const session = connect(`${tls ? 'https' : 'http'}://${formatAddress(address)}`, {
    createConnection: () => socket,
    maxSessionMemory: Number.MAX_SAFE_INTEGER,
    settings: { initialWindowSize: FLOW_WINDOW_BYTES, enablePush: false },
  });
  const onError = (error: unknown): void => events.onEnd(causeOf(error));
  let lastWord = 'the connection was dropped';
  const noteStatus = ({ 'grpc-message': message }: IncomingHttpHeaders): void => {
    if (message) lastWord = decoded(String(message));
  };
  // The stream waits until the connection is made, and fails with it.
  const stream = session.request({ ':method': 'POST', ':path': linkMethod.path, ...GRPC, te: 'trailers' });
  // After the events of the socket and the session, which know the cause.
  const onEnd = (): void => void setImmediate(() => events.onEnd(lastWord));
  socket.on('error', onError);
  session.on('error', onError).on('connect', () => session.destroyed || session.setLocalWindowSize(FLOW_WINDOW_BYTES));
  stream.on('response', noteStatus).on('trailers', noteStatus).on('error', onEnd).on('end', onEnd).on('close', onEnd);
  readFrames(stream, 'identity', events);
  return {
    write: writerTo(stream),
    hangUp() {
      session.destroy();
      // The session would first wait until all is sent, which to a frozen peer is never.
      socket.destroy();
    },
  };
}

function openSocket({ host, port }: Address, ips: string[], secureContext: SecureContext | undefined): Socket {
  const found: LookupAddress[] = ips.map((address) => ({ address, family: isIP(address) }));
  const options: TcpNetConnectOpts = {
    host,
    port,
    autoSelectFamily: true,
    lookup: (_name, _options, done) => process.nextTick(done, null, found),
  };
  const servername = isIP(host) ? undefined : host;
  return secureContext
    ? connectTls({ ...options, secureContext, servername, ALPNProtocols: ['h2'] })
    : connectTcp(options);
}

function readFrames(stream: Http2Stream, encoding: string, { onFrame, onEnd }: WireEvents): void {
  const framing = new GrpcFraming(MAX_FRAME_BYTES, encoding);
  const onData = (chunk: Buffer): void => {
    for (let at = 0; at < chunk.length; ) {
      let frame: Buffer | undefined;
      try {
        at = framing.take(chunk, at);
        frame = framing.pop();
      } catch (error) {
        stream.off('data', onData).resume();
        onEnd(`malformed frame: ${messageOf(error)}`);
        return;
      }
      if (frame) onFrame(frame);
    }
  };
  stream.on('data', onData);
}

function writerTo(stream: Http2Stream): FrameSink['write'] {
  return (frame, onSent) => isOpen(stream) && stream.write(framed(frame.length, frame), onSent);
}

function isOpen(stream: Http2Stream): boolean {
  return !stream.destroyed && !stream.closed && !stream.writableEnded;
}

/** A host with several addresses fails with one error for each. */
function causeOf(error: unknown): string {
  return error instanceof AggregateError ? error.errors.map(messageOf).join(', ') : messageOf(error).trim();
}

function decoded(message: string): string {
  try {
    return decodeURI(message);
  } catch {
    return message;
  }
}
