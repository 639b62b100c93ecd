import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, vi } from 'vitest';
import { DIST_FOLDER } from '../../lib/cluster/service-process.js';
import { startProgram } from '../support/cli.js';
import { connect } from '../support/client.js';
import { freePorts, startCluster } from '../support/cluster.js';

const ACCOUNTS = ['a', 'b', 'c', 'd', 'e'];
const OPENING_BALANCE = 100;
const TELLERS = 8;
const WAIT = { timeout: 60_000, interval: 20 };

const total = (balances) => Object.values(balances).reduce((sum, balance) => sum + balance, 0);

it('conserves money and overdraws nobody while replicas and services are killed', async () => {
  const cluster = await startCluster();
  const firstPort = await freePorts();
  const startReplica = (index) =>
    startProgram(process.execPath, [join(DIST_FOLDER, 'examples/bank/replica.js'), String(firstPort + index)], cluster);
  const replicas = [0, 1, 2].map(startReplica);
  await Promise.all(replicas.map((replica) => replica.waitFor(/is open/)));

  /** Asks one replica after another until one gives a definite answer. */
  async function ask(first, command?, id?) {
    const request = command && { method: 'POST', body: JSON.stringify(command), headers: { 'idempotency-key': id } };
    for (let tries = 0; tries < 1000; tries++) {
      try {
        const reply = await fetch(`http://127.0.0.1:${firstPort + ((first + tries) % 3)}`, request);
        const body = await reply.json();
        if (reply.status !== 503) return { ok: reply.ok, body };
      } catch {
        await sleep(10);
      }
    }
    throw new Error('no replica answered');
  }

  for (const account of ACCOUNTS)
    await ask(0, { type: 'deposit', account, amount: OPENING_BALANCE + 5 }, `open-${account}`);
  for (const account of ACCOUNTS) await ask(1, { type: 'withdraw', account, amount: 5 }, `fee-${account}`);
  const expected = Object.fromEntries(ACCOUNTS.map((account) => [account, OPENING_BALANCE]));
  const seen = [];
  let [done, rejected, open] = [0, 0, true];

  async function teller(number) {
    for (let turn = 0; open; turn++) {
      const [from, to] = [ACCOUNTS[(number + turn) % 5], ACCOUNTS[(number + turn + 1 + (turn % 4)) % 5]];
      const amount = 1 + ((number * 31 + turn * 17) % 120);
      const { ok, body } = await ask(number, { type: 'transfer', from, to, amount }, `${number}-${turn}`);
      if (ok) {
        expected[from] -= amount;
        expected[to] += amount;
        done++;
      } else {
        expect(body.error).toBe(`${from} has too little money`);
        rejected++;
      }
      if (turn % 5 === 0) seen.push((await ask(number + 1)).body);
    }
  }
  const tellers = Promise.all(Array.from({ length: TELLERS }, (_, number) => teller(number)));
  const moreTransfers = () => {
    const goal = done + 40;
    return Promise.race([tellers, vi.waitUntil(() => done >= goal, WAIT)]);
  };

  const { leader } = await connect(cluster).status();
  for (const [index, service] of [leader, 'learner-0', 'acceptor-1'].entries()) {
    await moreTransfers();
    replicas[index].child.kill('SIGKILL');
    await cluster.kill(service);
    await moreTransfers();
    cluster.launch(service);
    await replicas[index].finished;
    replicas[index] = startReplica(index);
    await Promise.all([replicas[index].waitFor(/is open/), cluster.waitUntilReady()]);
  }
  await moreTransfers();
  open = false;
  await tellers;

  for (const index of [0, 1, 2]) expect((await ask(index)).body).toEqual(expected);
  for (const balances of seen) {
    expect(total(balances)).toBe(ACCOUNTS.length * OPENING_BALANCE);
    expect(Math.min(...Object.values(balances))).toBeGreaterThanOrEqual(0);
  }
  expect(rejected).toBeGreaterThan(0);
  // The log was trimmed, so a replica can only have come back by way of a snapshot.
  expect((await connect(cluster).log('bank').info()).firstOffset).toBeGreaterThan(0);
});
