import { once } from 'node:events';
import { connect } from 'node:http2';
import { expect, onTestFinished, test } from 'vitest';
import { GrpcServer, listenTcp } from './grpc-server.js';

const GRPC = 'application/grpc';

// Node announces a stream a tick after its headers came, and by then its caller may have given up or gone.
test.each([
  ['an unknown method', '/nobody/Nothing', GRPC],
  ['a known method', '/grpc.health.v1.Health/Check', GRPC],
  ['something other than gRPC', '/', 'text/plain'],
])('a call of %s that has ended before it is announced harms nobody', async (_, path, type) => {
  const grpc = new GrpcServer({}, {});
  const thrown = [];
  const listener = await listenTcp({ host: '127.0.0.1', port: 0 }, '--listen', (socket) =>
    grpc.accept(socket, (session) => {
      const emit = session.emit.bind(session);
      session.emit = (event, ...args) => {
        if (event === 'stream') args[0].destroy(new Error('reset by the caller'));
        try {
          return emit(event, ...args);
        } catch (error) {
          return thrown.push(error) > 0;
        }
      };
    }),
  );
  const client = connect(`http://127.0.0.1:${listener.address().port}`);
  onTestFinished(() => {
    client.destroy();
    listener.close();
    return grpc.close();
  });
  await once(client.request({ ':method': 'POST', ':path': path, 'content-type': type }), 'error');
  expect(thrown).toEqual([]);
});
