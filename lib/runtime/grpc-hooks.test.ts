import { readFileSync } from 'node:fs';
import { createServer } from 'node:http2';
import { ChannelCredentials, Server } from '@grpc/grpc-js';
import { afterEach, expect, test, vi } from 'vitest';
import { GrpcServer } from './grpc-server.js';

const start = () => new GrpcServer({}, {});
afterEach(() => void vi.restoreAllMocks());

test('grpc-js is pinned to the version that is installed', () => {
  const read = (path: string) => JSON.parse(readFileSync(path, 'utf8'));
  expect(read('package.json').dependencies['@grpc/grpc-js']).toBe(
    read('node_modules/@grpc/grpc-js/package.json').version,
  );
  return start().close();
});

test.each([
  [Server.prototype, 'createHttp2Server'],
  [Object.getPrototypeOf(ChannelCredentials.createInsecure()), '_createSecureConnector'],
])('no server starts without the private hook %#', (owner, hook) => {
  const original = owner[hook];
  owner[hook] = undefined;
  try {
    expect(start).toThrow(new RegExp(`lacks \\w+.${hook}`));
  } finally {
    owner[hook] = original;
  }
});

test('nor if grpc-js takes its streams in another way', () => {
  vi.spyOn(Server.prototype, 'createHttp2Server').mockImplementation(() => createServer());
  expect(start).toThrow("one listener for 'stream'");
});
