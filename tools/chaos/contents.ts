import { isDeepStrictEqual } from 'node:util';
import { Client } from '../../client/index.js';
import { advertisedEndpoint } from '../../lib/runtime/endpoint.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { type Call, type Contents, callsOfKind, type Request } from './history.js';
import type { Connection } from './workload.js';

const MOST_PASSES = 5;
const REGISTERS_AT_ONCE = 16;

export async function withClient<T>(connection: Connection, use: (client: Client) => Promise<T>): Promise<T> {
  const client = new Client(connection);
  try {
    return await use(client);
  } finally {
    client.close();
  }
}

/**
 * An address for each learner alone. The given endpoints serve if there is one for each; behind a single Service the
 * learners are found at the addresses that they advertise.
 */
export async function findLearners(connection: Connection): Promise<Map<string, string>> {
  const { processes } = await withClient(connection, (client) => client.status());
  const learners = processes.filter(({ role }) => role === 'learner');
  const given = new Map<string, string>();
  for (const endpoint of connection.endpoints) {
    const { learner } = await withClient({ ...connection, endpoints: [endpoint] }, (client) => client.status());
    given.set(learner, endpoint);
  }
  if (learners.every(({ name }) => given.has(name))) return given;
  const advertised = new Map(learners.map(({ name, clientUrl }) => [name, advertisedEndpoint(clientUrl)]));
  for (const [name, url] of advertised) {
    await withClient({ ...connection, endpoints: [url] }, (client) => client.status()).catch((error: unknown) => {
      throw new Error(`every learner is needed to compare them, and ${name} cannot be reached: ${messageOf(error)}`);
    });
  }
  return advertised;
}

/** What each learner holds of the objects that the calls name. */
export async function readContents(
  learners: ReadonlyMap<string, string>,
  connection: Connection,
  calls: readonly Call[],
): Promise<Contents[]> {
  const readAll = (): Promise<Contents[]> =>
    Promise.all(
      [...learners].map(([learner, url]) =>
        withClient({ ...connection, endpoints: [url] }, (client) => read(learner, client, calls)),
      ),
    );
  // A write of unknown outcome may land between the reads of two learners. A true difference stays.
  let contents = await readAll();
  for (let pass = 1; pass < MOST_PASSES && differ(contents); pass++) contents = await readAll();
  return contents;
}

/** Deletes the keys and logs that the calls name. Registers cannot be deleted. */
export async function removeContents(client: Client, calls: readonly Call[]): Promise<void> {
  await Promise.all([
    ...keysOf(calls).map((key) => client.delete(key)),
    ...logsOf(calls).map((log) => client.log(log).delete()),
  ]);
}

async function read(learner: string, client: Client, calls: readonly Call[]): Promise<Contents> {
  const contents: Contents = { learner, keys: {}, logs: {}, registers: {} };
  for (const key of keysOf(calls)) {
    const found = await client.get(key);
    if (found) contents.keys[key] = { value: found.text, version: found.version, revision: found.modRevision };
  }
  for (const log of logsOf(calls)) contents.logs[log] = (await client.log(log).read()).map((entry) => entry.text);
  const registers = objectsOf(calls, 'write-register', 'read-register').values();
  const readRegisters = async (): Promise<void> => {
    for (const name of registers) {
      const found = await client.register(name).read();
      if (found) contents.registers[name] = found.text;
    }
  };
  await Promise.all(Array.from({ length: REGISTERS_AT_ONCE }, readRegisters));
  return contents;
}

function differ([first, ...others]: Contents[]): boolean {
  return others.some((other) => !isDeepStrictEqual({ ...other, learner: first?.learner }, first));
}

function keysOf(calls: readonly Call[]): string[] {
  return objectsOf(calls, 'put', 'get', 'swap');
}

function logsOf(calls: readonly Call[]): string[] {
  return objectsOf(calls, 'append', 'read-log');
}

function objectsOf(calls: readonly Call[], ...kinds: Request['kind'][]): string[] {
  return [...new Set(callsOfKind(calls, ...kinds).map(({ object }) => object))];
}
