import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client, type ClientDuplexStream, credentials, Metadata } from '@grpc/grpc-js';
import { Registry } from 'prom-client';
import { onTestFinished } from 'vitest';
import type { Command } from '../../generated/public/synod/v1/Command.js';
import { commandCodec, resultCodec } from '../../lib/public/commands.js';
import { MAX_LONG_RESULT_BYTES } from '../../lib/public/limits.js';
import { publicMethod } from '../../lib/public/protos.js';
import { createLogger } from '../../lib/runtime/log.js';
import { startClientPort } from '../../services/learner/api/client-port.js';
import { Database } from '../../services/learner/database/database.js';
import { Folder } from '../../services/learner/database/disk/volume.js';
import { commandLogOf, realHost } from '../../services/learner/database-host.js';
import { DEFAULT_SETTINGS, type LearnerSettings } from '../../services/learner/settings.js';
import { applyOne, LocalReplica } from './local-replica.js';

// A learner's state and client port inside the test's own process. Everything is cleaned up when the test ends.

const log = createLogger('learner-0', 'silent');

/** Give it another state's `options` to open the same folder again. */
export function openState({ folder = stateFolder(), settings = DEFAULT_SETTINGS, cacheBytes = 0, ...rest } = {}) {
  const options = { folder, name: 'learner-0', volume: new Folder(folder), host: realHost(log), ...rest };
  const state = new Database({ ...options, settings: { ...settings, cacheSize: cacheBytes || settings.cacheSize } });
  onTestFinished(() => state.close());
  return state;
}

function stateFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'synod-state-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Applies the commands as the state's next slot, and gives their decoded results. */
export function applySlot(state: Database, ...commands: Command[]) {
  const slot = state.machine.position.slot + 1;
  const results = commands.map((command) => resultCodec.decode(applyOne(state, commandCodec.encode(command), slot)));
  state.endSlot(slot);
  return results;
}

export function checkpoint(state: Database) {
  return state.checkpoint(state.machine.position.slot, new Map());
}

/** Stores a checkpoint, closes the state and opens its folder again. */
export function restart(state: Database) {
  checkpoint(state);
  state.close();
  return openState(state.options);
}

export async function startLocalLearner(overrides: Partial<LearnerSettings> = {}) {
  const settings = { ...DEFAULT_SETTINGS, ...overrides };
  const state = openState({ settings });
  const replica = new LocalReplica([state]);
  state.keepHouse(commandLogOf(replica));
  const registry = new Registry();
  const address = { host: '127.0.0.1', port: 0 };
  const obstacles = () => port.obstacles();
  const port = await startClientPort({ address, replica, database: state, registry, log, settings, obstacles });
  onTestFinished(() => port.close());
  const endpoint = `127.0.0.1:${port.port}`;
  replica.clientUrl = `http://${endpoint}`;
  return { state, replica, registry, port, endpoint, ...connect(endpoint) };
}

/** Plain gRPC on a connection of its own. Methods go by path, and a Buffer is sent as it is. */
export function connect(endpoint: string) {
  const client = new Client(endpoint, credentials.createInsecure(), {
    'grpc.use_local_subchannel_pool': 1,
    'grpc.max_receive_message_length': MAX_LONG_RESULT_BYTES,
  });
  onTestFinished(() => client.close());
  const wiring = (path: string) => {
    const method = publicMethod<object, Reply>(path);
    const encode = (request: object) => (Buffer.isBuffer(request) ? request : method.requestSerialize(request));
    return [method.path, encode, method.responseDeserialize] as const;
  };
  return {
    close: () => client.close(),
    call: (path: string, request: object, { timeoutMs = 30_000, metadata = new Metadata() } = {}) =>
      new Promise<Reply>((resolve, reject) => {
        const options = { deadline: Date.now() + timeoutMs };
        client.makeUnaryRequest(...wiring(path), request, metadata, options, (error, reply) =>
          error ? reject(error) : resolve(reply),
        );
      }),
    /** Opens any streaming method. With `requests`, it sends them and closes its side. */
    open: (path: string, requests?: object[], metadata = new Metadata()) => {
      const stream: ClientDuplexStream<object, Reply> = client.makeBidiStreamRequest(...wiring(path), metadata);
      stream.on('error', () => {});
      onTestFinished(() => stream.cancel());
      for (const request of requests ?? []) stream.write(request);
      if (requests !== undefined) stream.end();
      const replies = stream[Symbol.asyncIterator]();
      return Object.assign(stream, { next: async (): Promise<Reply> => (await replies.next()).value });
    },
  };
}

type Reply = ReturnType<typeof JSON.parse>;
