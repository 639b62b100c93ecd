import { connect } from 'node:http2';
import { onTestFinished } from 'vitest';
import { publicMethod } from '../../lib/public/protos.js';

/** A request as gRPC sends it. */
export function frame(path: string, request: object): Buffer {
  const message = publicMethod(path).requestSerialize(request);
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

/** An HTTP/2 connection for calls that a gRPC library would not make. It is closed when the test ends. */
export function rawConnection(endpoint: string) {
  const session = connect(`http://${endpoint}`, { maxSessionMemory: 4096 }).on('error', () => {});
  onTestFinished(() => session.destroy());
  return {
    session,
    /** `status` is gRPC's code, or `reset` and HTTP/2's. A reply with a message gets there only if it is read. */
    begin(path: string, headers = {}) {
      const stream = session.request({
        ':method': 'POST',
        ':path': `/${path}`,
        'content-type': 'application/grpc',
        ...headers,
      });
      const status = new Promise<string>((resolve) => {
        const look = (received) => received['grpc-status'] && resolve(received['grpc-status']);
        const reset = () => resolve(`reset ${stream.rstCode}`);
        stream.on('response', look).on('trailers', look).on('error', reset).on('close', reset);
      });
      return Object.assign(stream, { status });
    },
  };
}
