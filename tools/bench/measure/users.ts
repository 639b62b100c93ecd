import { type LoadResult, runLoad } from '../../../cli/load.js';
import { Client } from '../../../client/index.js';
import { KEYS, keyAt, loadOf, type Method, preload, VALUE } from '../etcd-api.js';
import { type BenchOptions, median, Samples, spread, type Table } from '../report.js';
import { leaderEndpoint, startSynod, using } from '../systems.js';
import { type Sample, sampleLoad } from './sample.js';

const PASSWORD = 'for the benchmark';
const LIBRARY_IN_FLIGHT = 4096;
const UNARY_IN_FLIGHT = 512;
/** Besides those that the load needs, so that each check has something to search. */
const OTHER_GRANTS = 100;

interface Access {
  endpoint: string;
  client: Client;
  token: string;
}

type Load = (access: Access, durationMs: number) => Promise<LoadResult>;

const LOADS: Record<string, Load> = {
  'Library get': library((client, index) => client.get(keyAt(index))),
  'Library put': library((client, index) => client.put(keyAt(index), VALUE)),
  'Library append': library((client) => client.log('bench').append(VALUE)),
  "etcd's Range": unary('Range'),
  "etcd's Put": unary('Put'),
};

/** Each load with authentication off and on in turn, on one cluster, as a user who is not root. */
export async function measureUsers(options: BenchOptions): Promise<Table> {
  const samples = new Samples<Sample>();
  await using(startSynod(), async (synod) => {
    const { endpoints } = synod;
    const endpoint = await leaderEndpoint(synod);
    await preload(endpoint);
    await addUsers(synod.client);
    const root = new Client({ endpoints, user: 'root', password: PASSWORD });
    const sample = async (name: string, load: Load, state: string): Promise<void> => {
      const isOn = state === 'on';
      await (isOn ? root.auth.enable() : root.auth.disable());
      const client = new Client({ endpoints, timeoutMs: 60_000, ...(isOn && { user: 'bench', password: PASSWORD }) });
      const access = { endpoint, client, token: isOn ? await logIn(endpoint) : '' };
      const measured = sampleLoad(synod, (durationMs) => load(access, durationMs), options.durationMs);
      samples.add(`${name} ${state}`, await measured.finally(() => client.close()));
    };
    try {
      for (const [name, load] of Object.entries(LOADS)) {
        for (let run = 0; run < options.runs; run++) {
          for (const state of run % 2 === 0 ? ['off', 'on'] : ['on', 'off']) await sample(name, load, state);
        }
      }
    } finally {
      root.close();
    }
  });
  const rates = (name: string): number[] => samples.of(name).map(({ opsPerSecond }) => opsPerSecond);
  const cpu = (name: string): number => median(samples.of(name).map(({ cpuUsPerOp }) => cpuUsPerOp));
  return [
    ['Work', 'Off, per second', 'On, per second', 'Rate ratio', 'Off, CPU µs each', 'On, CPU µs each'],
    ...Object.keys(LOADS).map((name) => {
      const [off, on] = [`${name} off`, `${name} on`];
      return [name, spread(rates(off)), spread(rates(on)), median(rates(on)) / median(rates(off)), cpu(off), cpu(on)];
    }),
  ];
}

function library(operation: (client: Client, index: number) => Promise<unknown>): Load {
  return ({ client }, durationMs) =>
    runLoad((index) => operation(client, index), { inFlight: LIBRARY_IN_FLIGHT, durationMs });
}

function unary(method: Method): Load {
  return ({ endpoint, token }, durationMs) => loadOf(endpoint, method, UNARY_IN_FLIGHT, durationMs, KEYS, token);
}

async function addUsers({ users, roles }: Client): Promise<void> {
  for (const name of ['root', 'bench']) {
    await users.add(name, PASSWORD);
    await roles.add(name);
    await users.grant(name, name);
  }
  await roles.grant('bench', 'readwrite', { keys: { prefix: 'key/' } });
  await roles.grant('bench', 'readwrite', { logs: 'bench' });
  for (let index = 0; index < OTHER_GRANTS; index++)
    await roles.grant('bench', 'readwrite', { keys: { prefix: `other/${index}/` } });
}

async function logIn(endpoint: string): Promise<string> {
  const body = JSON.stringify({ name: 'bench', password: PASSWORD });
  const response = await fetch(`http://${endpoint}/v3/auth/authenticate`, { method: 'POST', body });
  if (!response.ok) throw new Error(`cannot log in: ${await response.text()}`);
  return ((await response.json()) as { token: string }).token;
}
