import { once } from 'node:events';
import { connect } from 'node:http2';
import { expect, it, onTestFinished } from 'vitest';
import { startLocalLearner } from '../../../../test/support/local-learner.js';
import { EMPTY_SETTINGS, mendOpening } from './url-authority.js';

// Node's own client opens with empty settings as Go's does, but does not wait for the server's.
it.each([
  'http://127.0.0.1:2379',
  'https://learner.example:2379',
  'http://[::]:[]',
  `http://${'a'.repeat(250)}:1`,
  'plain:1',
])('serves one request after another with the authority %s', async (authority) => {
  const { endpoint } = await startLocalLearner();
  const session = connect(`http://${endpoint}`);
  onTestFinished(() => session.destroy());
  for (let count = 0; count < 3; count++) {
    const path = '/etcdserverpb.Maintenance/Status';
    const headers = { ':method': 'POST', ':path': path, ':authority': authority, 'content-type': 'application/grpc' };
    const [trailers] = await once(session.request(headers).end(Buffer.alloc(5)).resume(), 'trailers');
    expect(trailers['grpc-status']).toBe('0');
  }
});

it('passes a silent client on only once it has acknowledged, and keeps what has arrived of its next frame', () => {
  const opening = Buffer.concat([Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'), EMPTY_SETTINGS]);
  const [ack, partial] = [Buffer.from('000000040100000000', 'hex'), Buffer.from('00001001040000000183', 'hex')];
  expect(mendOpening(opening, true)).toBeUndefined();
  expect(mendOpening(Buffer.concat([opening, ack, partial]), false)).toBeUndefined();
  expect(mendOpening(Buffer.concat([opening, ack, partial]), true)).toEqual(Buffer.concat([opening, partial]));
});
