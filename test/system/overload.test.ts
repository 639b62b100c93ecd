import { readFileSync } from 'node:fs';
import { status } from '@grpc/grpc-js';
import { expect, test } from 'vitest';
import { commandCodec } from '../../lib/public/commands.js';
import { WireWriter } from '../../lib/public/wire-writer.js';
import { connect } from '../support/client.js';
import { startCluster } from '../support/cluster.js';
import { connect as connectPlainly } from '../support/local-learner.js';

const FLOOD_MS = 10_000;
const STREAMS_PER_CONNECTION = 32;
const PUT = commandCodec.encode({ put: { key: Buffer.from('flood'), value: Buffer.alloc(16) } });
const COMMANDS = Array.from({ length: 2000 })
  .reduce((out: WireWriter) => out.bytes(5, PUT), new WireWriter())
  .view();

function peakResidentMb(pid: number) {
  return Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024;
}

test('offered ten times what it can carry, a cluster refuses the excess, stays small and keeps its leader', async () => {
  const cluster = await startCluster();
  const polite = connect(cluster);
  await polite.put('polite', 'before');
  const { leader, appliedSlot } = await polite.status();
  const elections = async () => {
    const pages = cluster
      .ofRole('proposer')
      .map(async ({ metrics }) => (await fetch(`http://${metrics}/metrics`)).text());
    return (await Promise.all(pages)).flatMap((page) => page.match(/^synod_elections_total.*$/gm));
  };
  const electionsBefore = await elections();
  const batches = { applied: 0, refused: 0, other: [] as string[] };
  const untilMs = Date.now() + FLOOD_MS;
  let served = 0;
  const wantsMore = () => batches.refused < 12 * batches.applied || served < 3;
  const flooding = () => Date.now() < untilMs + (wantsMore() ? 40_000 : 0);

  /** Sends as fast as HTTP/2 lets it, whatever the answers. Each batch is the first of a client of its own. */
  const flood = async (stream, name: string) => {
    await stream.next();
    let sent = 0;
    const sending = (async () => {
      while (flooding()) {
        const head = new WireWriter().latin1(1, `${name}/${sent++}`).uint(2, appliedSlot).uint(3, 1).uint(7, 60_000);
        await new Promise((resolve) => stream.write(head.raw(COMMANDS).view(), resolve));
      }
      stream.end();
    })();
    for (let reply = await stream.next(); reply !== undefined; reply = await stream.next()) {
      const { refused, error } = reply.failure ?? {};
      if (error === undefined) batches.applied++;
      else if (refused && error.code === status.RESOURCE_EXHAUSTED) batches.refused++;
      else batches.other.push(error.message);
    }
    await sending;
  };
  const floods = [0, 1].flatMap((connection) => {
    const { open } = connectPlainly(cluster.endpoints[0]);
    return Array.from({ length: STREAMS_PER_CONNECTION }, (_, at) =>
      flood(open('synod.v1.CommandService/Submit'), `${connection}/${at}`),
    );
  });

  // Plain calls are not retried, so a single refusal of this client would fail the test.
  const { call } = connectPlainly(cluster.endpoints[0]);
  const askPolitely = async () => {
    for (; flooding(); served++)
      await call('etcdserverpb.KV/Put', { key: Buffer.from('polite') }, { timeoutMs: 60_000 });
  };
  await Promise.all([...floods, askPolitely()]);

  expect(batches.other).toEqual([]);
  expect(batches.refused).toBeGreaterThanOrEqual(9 * batches.applied);
  expect(served).toBeGreaterThanOrEqual(3);
  expect((await polite.get('flood'))?.version).toBe(batches.applied * 2000);
  expect([(await polite.status()).leader, await elections()]).toEqual([leader, electionsBefore]);
  const peaks = Object.fromEntries(cluster.processes.map(({ name, pid }) => [name, peakResidentMb(pid)]));
  for (const { name, role } of cluster.processes)
    expect(peaks[name], name).toBeLessThan(role === 'learner' ? 600 : 200);
});
