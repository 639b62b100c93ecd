import dns from 'node:dns';
import { createServer } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { freePorts } from '../../../test/support/cluster.js';
import { NO_OP } from '../../paxos/types.js';
import { decodeFrame, encodeEnvelope } from '../../peer/frames.js';
import { GrpcServer, listenTcp } from '../grpc-server.js';
import { createLogger } from '../log.js';
import { serveLinks } from './grpc-streams.js';
import { Link } from './link.js';
import { Links } from './links.js';

const MIB = 1024 * 1024;
const submit = (bytes) => ({
  clusterId: 'c',
  epoch: 1,
  message: { kind: 'submit', value: { ...NO_OP, payload: Buffer.alloc(bytes) }, freeSlot: 0, forwarded: false },
});
const until = (check) => vi.waitFor(check, { timeout: 30_000 });

/** One end, whose clock moves only when the test says so. */
async function end(name, role, port = 0) {
  const grpc = new GrpcServer({}, {});
  const self = {
    nowMs: 1,
    seen: [],
    core: { release: { version: '1.1.0', level: 2, holdLevel: 0 }, marks: [], level: 1 },
  };
  const events = {
    connected: (peer) => self.seen.push(`+${peer.name}`),
    disconnected: (peer) => self.seen.push(`-${peer.name}`),
    receive: (_, { message }) => self.seen.push(message.kind),
    measured: () => {},
  };
  const context = {
    self: { name, role },
    core: self.core,
    events,
    log: createLogger(name, 'silent'),
    now: () => self.nowMs,
    secureContext: () => undefined,
  };
  const links = new Links({ ...context, callersOf: () => undefined }, () => {});
  serveLinks(grpc, (call) => links.callers.accept(call));
  const listener = await listenTcp({ host: '127.0.0.1', port }, '', grpc.accept);
  onTestFinished(async () => {
    links.close();
    listener.close();
    await grpc.close();
  });
  const advance = (ms) => {
    self.nowMs += ms;
    links.tick();
  };
  return { links, advance, core: self.core, seen: self.seen, address: `127.0.0.1:${listener.address().port}` };
}

test('a dial that is never answered is given up and made again', async () => {
  const sockets = [];
  const mute = createServer((socket) => sockets.push(socket.resume()));
  await new Promise((resolve) => mute.listen(0, '127.0.0.1', resolve));
  const { port } = mute.address();
  const learner = await end('l', 'learner');
  learner.links.setRoutes([{ name: 'p', role: 'proposer', address: `127.0.0.1:${port}` }]);
  await until(() => expect(sockets).toHaveLength(1));
  mute.close();
  await end('p', 'proposer', port);

  learner.advance(1600);
  expect(learner.links.diallers.get('p').problem).toMatch(/no answer/);
  learner.advance(200);
  await until(() => expect(learner.seen).toEqual(['+p']));
  // Otherwise each attempt on a frozen peer would leave a socket behind.
  await until(() => expect(sockets[0].destroyed).toBe(true));
});

test('messages arrive, and silence closes the stream at both ends', async () => {
  const [learner, proposer] = [await end('l', 'learner'), await end('p', 'proposer')];
  learner.links.setRoutes([{ name: 'p', role: 'proposer', address: proposer.address }]);
  await until(() => expect(learner.seen).toEqual(['+p']));
  learner.links.send([
    { ...submit(5 * MIB), to: 'p', slackMs: 0 },
    { ...submit(1), to: 'p', slackMs: 5 },
  ]);
  await until(() => expect(proposer.seen).toEqual(['+l', 'submit', 'submit']));
  proposer.advance(6000);
  await until(() => expect([learner.seen.at(-1), proposer.seen.at(-1)]).toEqual(['-p', '-l']));
});

test('a dial with the wrong name is refused, and leaves the stream to the right one alone', async () => {
  const [proposer, acceptor] = [await end('p', 'proposer'), await end('a2', 'acceptor')];
  const right = { name: 'a2', role: 'acceptor', address: acceptor.address };
  proposer.links.setRoutes([right]);
  await until(() => expect(proposer.seen).toEqual(['+a2']));
  proposer.links.setRoutes([right, { ...right, name: 'a3' }]);
  await until(() =>
    expect(proposer.links.diallers.get('a3').problem).toMatch(/the process there is the acceptor "a2"/),
  );
  expect([proposer.seen, acceptor.seen]).toEqual([['+a2'], ['+p']]);
});

test.each(['dials', 'is dialled'])('when the level rises, an older peer that %s hears no more', async (way) => {
  const [learner, proposer] = [await end('l', 'learner'), await end('p', 'proposer')];
  const [older, newer, name] = way === 'dials' ? [learner, proposer, 'l'] : [proposer, learner, 'p'];
  older.core.release = { version: '1.0.0', level: 1, holdLevel: 0 };
  learner.links.setRoutes([{ name: 'p', role: 'proposer', address: proposer.address }]);
  await until(() => expect(learner.seen).toEqual(['+p']));

  newer.core.level = 2;
  newer.links.send([{ ...submit(1), to: name, slackMs: 0 }]);
  const dialler = learner.links.diallers.get('p');
  const reason = `${name} runs Synod 1.0.0, which supports feature level 1, and the cluster is at level 2`;
  await until(() => expect(dialler.problem).toContain(reason));
  dialler.problem = '';
  learner.advance(200);
  await until(() => expect(dialler.problem).toContain(reason));
  expect(newer.seen).toEqual([`+${name}`, `-${name}`]);
  expect(older.seen).not.toContain('submit');
});

/** Stands in for the resolver. Each lookup waits until the test answers it. */
function holdLookups() {
  const held = [];
  const lookup = (name) => new Promise((resolve, reject) => held.push({ name, resolve, reject }));
  const spy = vi.spyOn(dns.promises, 'lookup').mockImplementation(lookup);
  const answer = async (name, code) => {
    const at = held.findIndex((each) => each.name === name);
    const [{ resolve, reject }] = held.splice(at, 1);
    if (code) reject({ code });
    else resolve([{ address: '127.0.0.1', family: 4 }]);
    await new Promise(setImmediate);
  };
  const names = () => held.map(({ name }) => name);
  onTestFinished(async () => {
    while (held.length > 0) await answer(held[0].name, 'ENOTFOUND');
    spy.mockRestore();
  });
  return { names, answer };
}

const byName = (name, { address }) => ({ name, role: 'acceptor', address: address.replace(/.*:/, `${name}.test:`) });

test('a slow lookup is neither repeated nor given up, and a failed one is told from a failed connection', async () => {
  const lookups = holdLookups();
  const [proposer, acceptor] = [await end('p', 'proposer'), await end('a', 'acceptor')];
  proposer.links.setRoutes([byName('a', acceptor)]);
  const dialler = proposer.links.diallers.get('a');
  for (let i = 0; i < 10; i++) proposer.advance(2000);
  expect(lookups.names()).toEqual(['a.test']);
  expect(dialler.problem).toMatch(/a\.test:\d+: the lookup of its name has not ended$/);
  await lookups.answer('a.test', 'ENOTFOUND');
  expect(dialler.problem).toMatch(/\d: the lookup of its name failed \(ENOTFOUND\)$/);
  proposer.advance(200);
  await lookups.answer('a.test');
  await until(() => expect(proposer.seen).toEqual(['+a']));

  // While the resolver is silent or out of order, the last address serves.
  for (const code of ['EAI_AGAIN', 'EAI_AGAIN']) {
    acceptor.links.close();
    await until(() => expect(dialler.isUp).toBe(false));
    proposer.advance(200);
    await until(() => expect(dialler.isUp).toBe(true));
    await lookups.answer('a.test', code);
  }

  proposer.links.setRoutes([byName('b', { address: `127.0.0.1:${await freePorts()}` })]);
  await lookups.answer('b.test');
  await until(() => expect(proposer.links.diallers.get('b').problem).toMatch(/\d: .*ECONNREFUSED[^,]*$/));
});

test('names that fail slowly leave a thread for the others', async () => {
  const lookups = holdLookups();
  const [proposer, acceptor] = [await end('p', 'proposer'), await end('a', 'acceptor')];
  const failing = ['x', 'y', 'z'].map((name) => byName(name, acceptor));
  proposer.links.setRoutes(failing);
  await new Promise((resolve) => setTimeout(resolve, 600));
  for (const name of lookups.names()) await lookups.answer(name, 'EAI_AGAIN');
  proposer.advance(200);
  proposer.links.setRoutes([...failing, byName('a', acceptor)]);
  await until(() => expect(lookups.names().sort()).toEqual(['a.test', 'x.test']));
  await lookups.answer('x.test', 'EAI_AGAIN');
  expect(lookups.names().sort()).toEqual(['a.test', 'y.test']);
});

test('a malformed address from a peer is a problem with that route alone', async () => {
  const { links } = await end('p', 'proposer');
  links.setRoutes([{ name: 'a', role: 'acceptor', address: 'no port' }]);
  expect(links.diallers.get('a').problem).toMatch(/"no port" is not an address/);
});

test('what waits for a peer that does not read is bounded', () => {
  const frames = [];
  const link = new Link({ write: (bytes) => frames.push(bytes) });
  for (let i = 0; i < 200; i++) link.enqueue(encodeEnvelope(submit(MIB)), 0);
  expect(frames.reduce((sum, { length }) => sum + length, 0)).toBeLessThan(40 * MIB);
  expect(decodeFrame(frames[0]).envelopes).toHaveLength(1);
});
