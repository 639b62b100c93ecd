import { readFileSync } from 'node:fs';
import { createServer } from 'node:http2';
import { Server } from '@grpc/grpc-js';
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

test('no server starts without the private hook', () => {
  const { createHttp2Server } = Server.prototype;
  Server.prototype.createHttp2Server = undefined;
  try {
    expect(start).toThrow('lacks Server.createHttp2Server');
  } finally {
    Server.prototype.createHttp2Server = createHttp2Server;
  }
});

test('nor if grpc-js takes its streams in another way', () => {
  vi.spyOn(Server.prototype, 'createHttp2Server').mockImplementation(() => createServer());
  expect(start).toThrow("one listener for 'stream'");
});
