import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, type ClientOptions, SynodError } from '../../client/index.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { Random } from '../history/random.js';
import type { Call, Request, RequestOf } from './history.js';

// Few objects, so that clients contend; few clients, so that the history can be checked.
const CLIENTS = 4;
const KEYS = 4;
const LOGS = 2;
/** Every client turns to a new register this often. Registers cannot be deleted, so they are used sparingly. */
const REGISTER_EVERY_MS = 500;

export interface Connection extends Pick<ClientOptions, 'tls' | 'user' | 'password' | 'timeoutMs'> {
  endpoints: readonly string[];
}

/** Clients that write and read keys, logs and registers under a prefix of their own, and record every call. */
export class Workload {
  readonly prefix = `synod-chaos/${randomBytes(6).toString('hex')}/`;
  readonly calls: Call[] = [];
  errors = 0;
  private readonly startedAtMs = performance.now();
  private readonly clients: Client[];
  private readonly loops: Promise<void>[];
  private values = 0;
  private stopping = false;

  constructor(
    connection: Connection,
    seed: number,
    private readonly pauseMs: number,
  ) {
    const { endpoints } = connection;
    this.clients = Array.from({ length: CLIENTS }, (_, id) => {
      const first = id % endpoints.length;
      const rotated = [...endpoints.slice(first), ...endpoints.slice(0, first)];
      return new Client({ ...connection, endpoints: rotated });
    });
    const seeds = new Random(seed);
    this.loops = this.clients.flatMap((client, id) =>
      [this.useKeys, this.useLogs, this.useRegisters].map((use) =>
        this.repeat(use.call(this, { id, client, random: new Random(seeds.integer(0, 2 ** 31)) })),
      ),
    );
  }

  /** The clock of the history. */
  nowMs(): number {
    return performance.now() - this.startedAtMs;
  }

  /** Lets the calls in flight end, or with `abandon` ends them. */
  async stop(abandon: boolean = false): Promise<void> {
    this.stopping = true;
    if (!abandon) await Promise.all(this.loops);
    for (const client of this.clients) client.close();
    await Promise.all(this.loops);
  }

  private async repeat(step: () => Promise<unknown>): Promise<void> {
    while (!this.stopping) {
      await step();
      await sleep(this.pauseMs);
    }
  }

  private useKeys({ id, client, random }: Actor): () => Promise<unknown> {
    return async () => {
      const key = `${this.prefix}key-${random.integer(0, KEYS - 1)}`;
      const choice = random.fraction();
      if (choice < 0.3) {
        const value = this.newValue();
        return this.record(id, key, { kind: 'put', value }, () => client.put(key, value).then(() => null));
      }
      const read = async (): Promise<string | null> => (await client.get(key))?.text ?? null;
      const expected = await this.record(id, key, { kind: 'get' }, read);
      if (choice < 0.7 || !expected) return;
      const value = this.newValue();
      const swap = { when: [{ key, value: expected }], success: [{ put: key, value }] };
      return this.record(id, key, { kind: 'swap', expected, value }, async () => (await client.txn(swap)).succeeded);
    };
  }

  private useLogs({ id, client, random }: Actor): () => Promise<unknown> {
    const readUpTo = new Map<string, number>();
    return async () => {
      const log = client.log(`${this.prefix}log-${random.integer(0, LOGS - 1)}`);
      if (random.chance(0.5)) {
        // Not awaited one by one: they must still keep their order.
        const values = Array.from({ length: random.integer(1, 3) }, () => this.newValue());
        return Promise.all(
          values.map((value) => this.record(id, log.name, { kind: 'append', value }, () => log.append(value))),
        );
      }
      // From the last entry that this client has seen, so that a log that has shrunk cannot pass for an unchanged one.
      const offset = Math.max(0, (readUpTo.get(log.name) ?? 0) - 1);
      const read = async (): Promise<string[]> => (await log.read({ from: offset })).map((entry) => entry.text);
      const values = await this.record(id, log.name, { kind: 'read-log', offset }, read);
      if (values !== undefined) readUpTo.set(log.name, offset + values.length);
      return;
    };
  }

  private useRegisters({ id, client, random }: Actor): () => Promise<unknown> {
    return () => {
      const newest = Math.floor(this.nowMs() / REGISTER_EVERY_MS);
      // Old ones too: they were chosen before the latest faults.
      const register = client.register(
        `${this.prefix}register-${random.chance(0.7) ? newest : random.integer(0, newest)}`,
      );
      if (random.chance(0.4)) {
        return this.record(
          id,
          register.name,
          { kind: 'read-register' },
          async () => (await register.read())?.text ?? null,
        );
      }
      const value = this.newValue();
      return this.record(
        id,
        register.name,
        { kind: 'write-register', value },
        async () => (await register.write(value)).text,
      );
    };
  }

  private newValue(): string {
    return `v${this.values++}`;
  }

  private async record<Kind extends Request['kind'], Result extends RequestOf<Kind>['result']>(
    client: number,
    object: string,
    request: RequestOf<Kind> & { kind: Kind },
    perform: () => Promise<Result>,
  ): Promise<Result | undefined> {
    const startMs = this.nowMs();
    const call: Call = { client, object, startMs, endMs: startMs, outcome: 'unknown', request };
    this.calls.push(call);
    try {
      const result = await perform();
      Object.assign(request, { result });
      call.outcome = 'ok';
      return result;
    } catch (error) {
      if (error instanceof SynodError && error.outcome === 'not-applied') call.outcome = 'refused';
      call.error = messageOf(error);
      this.errors++;
      return undefined;
    } finally {
      call.endMs = this.nowMs();
    }
  }
}

interface Actor {
  id: number;
  client: Client;
  random: Random;
}
