import { randomUUID } from 'node:crypto';
import dns from 'node:dns';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { holdClock } from '../../test/support/clock.js';
import { ScriptedLearners } from '../../test/support/scripted-learners.js';
import { Learners } from './learners.js';

const [QUORUM, SILENCE] = ['no quorum: 1 of 3 acceptors', 'no answer'];

test.each([
  [[QUORUM, SILENCE], `${QUORUM} (then no answer)`],
  [[QUORUM, SILENCE, SILENCE], `${QUORUM} (then no answer)`],
  [[SILENCE, SILENCE], SILENCE],
  [[QUORUM, SILENCE, 'no leader'], 'no leader'],
  [[QUORUM, 'success', SILENCE], SILENCE],
])('after %j, a timeout says: %s', (reasons, said) => {
  // A channel connects only for a call, and there is none.
  const learners = new Learners({ endpoints: '127.0.0.1:1' });
  onTestFinished(() => learners.close());
  for (const reason of reasons) {
    if (reason === 'success') learners.succeeded(learners.current());
    else learners.failed(learners.current(), reason);
  }
  expect(learners.timeoutError('unknown').message).toBe(`timed out at 127.0.0.1:1: ${said}`);
});

/** A client that has written by a name. From then on lookups do as `lookUp` says, and its stream breaks once. */
async function afterResolverChanged(lookUp) {
  const learners = await ScriptedLearners.start(1);
  const lookup = vi.spyOn(dns.promises, 'lookup').mockResolvedValue([{ address: '127.0.0.1', family: 4 }]);
  onTestFinished(() => lookup.mockRestore());
  const reasons = [];
  const endpoints = learners.endpoints[0].replace('127.0.0.1', `${randomUUID()}.test`);
  const log = learners.client({ endpoints, failoverMs: 500, onRetry: (_, reason) => reasons.push(reason) }).log('l');
  await log.append('before');
  lookup.mockImplementation(lookUp);
  const behaviours = ['break'];
  learners.script = () => behaviours.pop() ?? 'answer';
  return { learners, log, reasons };
}
const failWith = (code) => () => Promise.reject(Object.assign(new Error(code), { code }));

test.each([
  ['fails', failWith('EAI_AGAIN')],
  ['hangs', () => new Promise(() => {})],
])('while the resolver %s, it reconnects to the last addresses of the name', async (_, lookUp) => {
  const { learners, log } = await afterResolverChanged(lookUp);
  await log.append('after');
  expect(learners.log).toEqual(['before', 'after']);
});

test('it reconnects to the last addresses when a resolver, after a timeout, says that there is no such name', async () => {
  const clock = holdClock();
  const { learners, log } = await afterResolverChanged(() => {
    clock.advance(1000);
    return failWith('ENOTFOUND')();
  });
  await log.append('after', { timeoutMs: 30_000 });
  expect(learners.log).toEqual(['before', 'after']);
});

test('it does not go back to the addresses of a name that no longer exists', async () => {
  holdClock();
  const { learners, log, reasons } = await afterResolverChanged(failWith('ENOTFOUND'));
  log.append('after').catch(() => {});
  await expect.poll(() => reasons.filter((reason) => /resolution failed/.test(reason)).length).toBeGreaterThan(3);
  expect(learners.log).toEqual(['before']);
});

test('where an endpoint swallows its first connections, another gets through before any attempt is given up', async () => {
  const learners = await ScriptedLearners.start(1);
  const sockets = [];
  const balancer = createServer((socket) => {
    sockets.push(socket.on('error', () => {}));
    if (sockets.length < 3) return;
    const [host, port] = learners.endpoints[0].split(':');
    socket.pipe(connect(Number(port), host).on('error', () => {})).pipe(socket);
  });
  await once(balancer.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void balancer.close());
  const endpoints = `127.0.0.1:${balancer.address().port}`;
  await learners.client({ endpoints, failoverMs: 600_000 }).log('l').append('once');
  expect(learners.log).toEqual(['once']);
  for (const socket of sockets) socket.destroy();
});
