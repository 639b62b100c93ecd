import { connect } from 'node:http2';
import { gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { DEFAULT_REQUEST_BYTES, MESSAGE_MARGIN_BYTES } from '../../../../lib/public/limits.js';
import { publicMethod } from '../../../../lib/public/protos.js';
import { startLocalLearner } from '../../../../test/support/local-learner.js';

const PUT = publicMethod('etcdserverpb.KV/Put');
const request = PUT.requestSerialize({ key: Buffer.from('k'), value: Buffer.alloc(100_000) });

function framed(message, flag = 0, length = message.length) {
  const prefix = Buffer.of(flag, 0, 0, 0, 0);
  prefix.writeUInt32BE(length, 1);
  return Buffer.concat([prefix, message]);
}

test.each([
  ['one message', framed(request), {}, '0'],
  ['a compressed message', framed(gzipSync(request), 1), { 'grpc-encoding': 'gzip' }, '0'],
  ['no message', Buffer.of(), {}, '3'],
  ['two messages', Buffer.concat([framed(request), framed(request)]), {}, '3'],
  ['a message that is cut short', framed(request, 0, request.length + 1), {}, '3'],
  ['a compressed message with no encoding', framed(gzipSync(request), 1), {}, '3'],
  ['too large a message', framed(Buffer.alloc(DEFAULT_REQUEST_BYTES + MESSAGE_MARGIN_BYTES + 1)), {}, '8'],
  ['a malformed timeout', framed(request), { 'grpc-timeout': 'soon' }, '13'],
])('a Put with %s gets its status, and the connection goes on', async (_, body, headers, code) => {
  const learner = await startLocalLearner();
  const session = connect(`http://${learner.endpoint}`);
  onTestFinished(() => session.destroy());
  const put = (bytes, more) =>
    new Promise((resolve) => {
      const stream = session.request({
        ':method': 'POST',
        ':path': PUT.path,
        'content-type': 'application/grpc',
        ...more,
      });
      const look = (received) => received['grpc-status'] && resolve(received['grpc-status']);
      stream
        .on('response', look)
        .on('trailers', look)
        .on('error', () => {})
        .resume();
      stream.end(bytes);
    });
  expect(await put(body, headers)).toBe(code);
  expect(await put(framed(request), { 'grpc-timeout': '5S' })).toBe('0');
});
