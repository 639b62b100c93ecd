import { once } from 'node:events';
import { connect } from 'node:http2';
import { credentials, makeClientConstructor, status } from '@grpc/grpc-js';
import { service } from 'grpc-health-check';
import { expect, onTestFinished, test } from 'vitest';
import { publicService, publicServiceNames } from '../../../lib/public/protos.js';
import { applySlot, openState, startLocalLearner } from '../../../test/support/local-learner.js';

const REFUSAL = 'this learner is blank, and learner-1 holds the data of another cluster';
const SUBMIT = 'synod.v1.CommandService/Submit';
const key = Buffer.from('k');
const Health = makeClientConstructor(service, 'Health');

test('a learner that refuses its clients answers nothing but its status and the calls that mend it', async () => {
  const { replica, open } = await startLocalLearner();
  replica.refusal = REFUSAL;
  const services = publicServiceNames();
  const paths = services.flatMap((name) => Object.keys(publicService(name)).map((method) => `${name}/${method}`));
  const served: string[] = [];
  for (const path of paths.filter((each) => !/\/(Init|Recover)$/.test(each))) {
    const { code, details } = await new Promise((resolve) => open(path, [{}]).on('status', resolve).resume());
    if (code !== status.UNAVAILABLE || details !== REFUSAL) served.push(path);
  }
  expect(paths.length).toBeGreaterThan(30);
  expect(served.sort()).toEqual(['etcdserverpb.Maintenance/Status', 'synod.v1.ClusterService/Status']);
});

test('nor a stale read over JSON, or on a stream that was open before', async () => {
  const { replica, open, endpoint } = await startLocalLearner();
  const stream = open(SUBMIT);
  await stream.next();
  replica.refusal = REFUSAL;
  stream.write({ stale: true, commands: [{ range: { key } }] });
  expect((await stream.next()).failure).toMatchObject({ refused: true, error: { message: REFUSAL } });
  const body = JSON.stringify({ key: 'aw==', serializable: true });
  for (const [path, init] of [['v3/kv/range', { method: 'POST', body }], ['health?serializable=true']]) {
    const response = await fetch(`http://${endpoint}/${path}`, init);
    expect([response.status, await response.text()]).toEqual([503, expect.stringContaining(REFUSAL)]);
  }
});

test('a command that the learner does not know never enters the log', async () => {
  const { replica, open, state } = await startLocalLearner();
  const proposed: Buffer[] = [];
  const applySlot = replica.applySlot.bind(replica);
  replica.applySlot = (commands) => {
    proposed.push(...commands);
    return applySlot(commands);
  };
  // The client c, sequence 1, and one empty command with the number 16.
  const stream = open(SUBMIT, [Buffer.from([10, 1, 99, 24, 1, 42, 3, 0x82, 1, 0])]);
  await stream.next();
  expect((await stream.next()).results).toMatchObject([{ error: { code: status.UNIMPLEMENTED } }]);
  expect(proposed.map((command) => state.knows(command))).toEqual([true]);
});

test('the health service, /readyz and /health agree, whatever is wrong', async () => {
  const { state, replica, endpoint } = await startLocalLearner();
  const health = new Health(endpoint, credentials.createInsecure());
  onTestFinished(() => health.close());
  const probes = () =>
    Promise.all([
      new Promise((resolve) => health.check({ service: '' }, (_, reply) => resolve(reply.status === 'SERVING'))),
      ...['readyz', 'health'].map(async (path) => (await fetch(`http://${endpoint}/${path}`)).ok),
    ]);
  const expectAll = (isReady) => expect.poll(probes).toEqual([isReady, isReady, isReady]);
  for (const trouble of [{ hasLeader: false }, { caughtUp: false }, { refusal: REFUSAL }]) {
    await expectAll(true);
    Object.assign(replica, trouble);
    await expectAll(false);
    expect((await fetch(`http://${endpoint}/health?serializable=true`)).ok).toBe(!trouble.refusal);
    Object.assign(replica, { hasLeader: true, caughtUp: true, refusal: '' });
  }
  await expectAll(true);
  const other = openState();
  applySlot(other, { put: { key } });
  replica.applySlot([]);
  state.health.checkHashes('learner-1', other.health.hashes());
  await expectAll(false);
});

test("a learner that is joining does not greet a client that opens as Go's does, and answers the others", async () => {
  const { replica, endpoint, call } = await startLocalLearner();
  replica.isJoining = true;
  const session = connect(`http://${endpoint}`).on('error', () => {});
  onTestFinished(() => session.destroy());
  const wasJoining = once(session, 'remoteSettings').then(() => replica.isJoining);
  await once(session, 'connect');
  expect(await call('synod.v1.ClusterService/Status', {})).toMatchObject({ learner: 'learner-0' });
  expect((await fetch(`http://${endpoint}/livez`)).ok).toBe(true);
  replica.isJoining = false;
  expect(await wasJoining).toBe(false);
});
