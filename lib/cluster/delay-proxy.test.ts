import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { expect, it, onTestFinished } from 'vitest';
import { startDelayProxy } from './delay-proxy.js';

async function delayedEcho(delayMs) {
  const echo = createServer({ allowHalfOpen: true }, (socket) => socket.on('error', () => undefined).pipe(socket));
  await once(echo.listen(0, '127.0.0.1'), 'listening');
  const proxy = await startDelayProxy({ host: '127.0.0.1', port: echo.address().port }, delayMs);
  onTestFinished(async () => {
    await proxy.close();
    echo.close();
  });
  return { echo, address: proxy.address };
}

it('never delivers before the delay has passed in each direction', async () => {
  const socket = connect((await delayedEcho(10)).address);
  for (let round = 0; round < 10; round++) {
    const sentAtMs = performance.now();
    socket.write('x');
    await once(socket, 'data');
    expect(performance.now() - sentAtMs).toBeGreaterThanOrEqual(20);
  }
  socket.destroy();
});

it('carries more than it can hold, in order, and then the end', async () => {
  const socket = connect((await delayedEcho(20)).address);
  const sent = randomBytes(40 * 1024 * 1024);
  socket.end(sent);
  expect((await buffer(socket)).equals(sent)).toBe(true);
});

it('closes the connection when the target is down', async () => {
  const { echo, address } = await delayedEcho(5);
  await new Promise((resolve) => echo.close(resolve));
  expect(await buffer(connect(address))).toHaveLength(0);
});
