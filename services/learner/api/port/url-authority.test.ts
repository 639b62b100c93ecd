import { once } from 'node:events';
import { connect } from 'node:http2';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, it, onTestFinished } from 'vitest';
import { startLocalLearner } from '../../../../test/support/local-learner.js';
import { FRAME } from './http2-frames.js';
import { mendAuthority } from './url-authority.js';

async function statusOf(session, authority: string, more = {}) {
  const path = '/etcdserverpb.Maintenance/Status';
  const headers = { ':method': 'POST', ':path': path, ':authority': authority, 'content-type': 'application/grpc' };
  const request = session.request({ ...headers, ...more });
  const [trailers] = await once(request.end(Buffer.alloc(5)).resume(), 'trailers');
  return trailers['grpc-status'];
}

it('serves any authority that clients of etcd send, also once it has left the table of headers', async () => {
  const { endpoint } = await startLocalLearner();
  for (const authority of [
    'http://127.0.0.1:2379',
    'https://learner.example:2379/',
    '#initially=[127.0.0.1:2379;learner-1:2379]',
    'http://[::]:[]',
    `http://${'a'.repeat(250)}:1`,
    'plain:1',
  ]) {
    // Without settings, Node's own client opens as Go's does.
    for (const settings of [{}, { initialWindowSize: 100_000 }]) {
      const session = connect(`http://${endpoint}`, { settings });
      onTestFinished(() => session.destroy());
      for (let count = 0; count < 4; count++) {
        expect(await statusOf(session, authority, { filler: `${count}`.repeat(2500) }), authority).toBe('0');
      }
    }
  }
});

it('still mends for a client that has been silent but for its pings, and passes on one that awaits an answer', async () => {
  const { endpoint } = await startLocalLearner();
  const [silent, waiting] = [{}, { initialWindowSize: 100_000 }].map((settings) =>
    connect(`http://${endpoint}`, { settings }),
  );
  onTestFinished(() => [silent, waiting].forEach((session) => void session.destroy()));
  await Promise.all([once(silent, 'remoteSettings'), once(waiting, 'localSettings')]);
  // Node sends its acknowledgement of the settings at the end of a turn, and a ping would overtake it.
  await nextTurn();
  await new Promise((resolve) => silent.ping(resolve));
  expect([await statusOf(silent, '#initially=[a:1]'), await statusOf(waiting, 'a:1')]).toEqual(['0', '0']);
});

it('gives a whole frame for any bytes', () => {
  const block = fc.array(fc.oneof(fc.nat(255), fc.constantFrom(0x41, 0x01, 0x03, 0x83, 0x2f, 0xff)), { maxLength: 40 });
  fc.assert(
    fc.property(fc.nat(255), block, (flags, bytes) => {
      const mended = mendAuthority(Buffer.of(0, 0, bytes.length, FRAME.headers, flags, 0, 0, 0, 1, ...bytes));
      expect(mended.readUIntBE(0, 3)).toBe(mended.length - 9);
    }),
    { seed: 1, numRuns: 2000 },
  );
});
