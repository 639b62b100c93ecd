import { Registry } from 'prom-client';
import { afterEach, expect, test, vi } from 'vitest';
import { ReplyWriter } from './reply-writer.js';
import { ServerStream } from './server-stream.js';
import { takeTurn } from './turns.js';
import { Unread } from './unread.js';

const MIB = 1024 * 1024;
afterEach(() => void vi.useRealTimers());

/** A client that takes a write only when the test calls `take`. */
function open(unread = new Unread(new Registry())) {
  const log = { error: vi.fn() };
  const wire = {
    encode: (message) => message,
    async *encodeLong(reply) {
      yield* reply.pieces ?? [reply];
    },
    write: vi.fn(),
    end: vi.fn(),
    cut: vi.fn(),
  };
  const stream = new ServerStream(new ReplyWriter(wire, { unread, log }, true));
  const written = (count: number) =>
    vi.waitUntil(() => wire.write.mock.calls.length === count, { interval: 1, timeout: 20_000 });
  return { stream, wire, log, written, take: () => wire.write.mock.lastCall[1]() };
}

test('a piece is made only when the last has been taken, and the reply is released once', async () => {
  const { stream, wire, written, take } = open();
  let made = 0;
  function* pieces() {
    for (;;) yield Buffer.alloc(10, ++made);
  }
  const release = vi.fn();
  const sent = stream.send({ bytes: 1000, pieces: pieces(), release });
  await written(1);
  take();
  await written(2);
  stream.end(Object.assign(new Error('stopped'), { code: 14 }));
  await sent;
  take();
  await takeTurn();
  expect([made, release.mock.calls.length, wire.cut.mock.calls.length]).toEqual([2, 1, 1]);
});

test.each([5, 15])('a reply of %s bytes that announced 10 resets its call', async (bytes) => {
  const { stream, wire, log } = open();
  wire.write.mockImplementation((_data, done) => done());
  await stream.send({ bytes: 10, pieces: [Buffer.alloc(bytes)] });
  expect([wire.cut.mock.calls.length, log.error.mock.calls.length]).toEqual([1, 1]);
});

test('a stream may leave a message unread for ever, until too much waits for such readers', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  const unread = new Unread(new Registry());
  const [resting, other, reading] = [open(unread), open(unread), open(unread)];
  const stall = (client, message) => void client.stream.send(message) ?? client.written(1);
  await stall(resting, Buffer.alloc(MIB));
  vi.advanceTimersByTime(100_000);
  expect(resting.wire.cut).not.toHaveBeenCalled();

  await stall(other, Buffer.alloc(40 * MIB));
  await stall(reading, Buffer.alloc(MIB));
  vi.advanceTimersByTime(500);
  expect([resting, other, reading].map(({ stream }) => stream.closed)).toEqual([true, false, false]);
  reading.take();
  await takeTurn();
  vi.advanceTimersByTime(2000);
  expect([other, reading].map(({ stream }) => stream.closed)).toEqual([true, false]);
});

test('those who take turns do not all run in one turn of the event loop', async () => {
  let [nowMs, turn] = [0, 0];
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => nowMs);
  const count = () => ++turn < 100 && setImmediate(count);
  count();
  const turns = await Promise.all(Array.from({ length: 30 }, () => takeTurn().then(() => ++nowMs && turn)));
  clock.mockRestore();
  expect(new Set(turns).size).toBe(10);
});
