// One replica of the bank, behind HTTP. Start as many as you like: node dist/examples/bank/replica.js 8081
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { Client, CommandRejectedError, replicate, SynodError } from 'synod';
import { type BankCommand, bank } from './bank.js';

const MAX_BODY_BYTES = 1024;

const client = new Client({ endpoints: process.env.SYNOD_ENDPOINTS });
const replica = await replicate(client, 'bank', bank, { snapshotEvery: 100, onError: console.error });

/** GET gives all balances. POST takes a command, which is safe to repeat under the same Idempotency-Key. */
async function handle(request: IncomingMessage): Promise<[status: number, body: unknown]> {
  try {
    if (request.method === 'GET') return [200, await replica.read((accounts) => Object.fromEntries(accounts))];
    if (!(Number(request.headers['content-length']) <= MAX_BODY_BYTES)) return [413, { error: 'send a short body' }];
    const command = (await json(request)) as BankCommand;
    return [200, await replica.submit(command, { id: request.headers['idempotency-key']?.toString() })];
  } catch (error) {
    if (error instanceof CommandRejectedError) return [422, { error: error.message }];
    if (error instanceof SynodError) return [503, { error: error.message, outcome: error.outcome }];
    return [400, { error: String(error) }];
  }
}

const server = createServer(async (request, response) => {
  const [status, body] = await handle(request);
  response.writeHead(status, { 'content-type': 'application/json' }).end(`${JSON.stringify(body)}\n`);
});
server.listen(Number(process.argv[2] ?? 0), '127.0.0.1', () => {
  console.log(`The bank is open at http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
