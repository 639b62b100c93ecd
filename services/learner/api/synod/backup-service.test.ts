import { expect, test } from 'vitest';
import { applySlot, openState, restart, startLocalLearner } from '../../../../test/support/local-learner.js';

const b = (text: string) => Buffer.from(text);
const BACKUP = 'synod.v1.ClusterService/Backup';
const RESTORE = 'synod.v1.ClusterService/Restore';
const WRITE = 'synod.v1.RegisterService/Write';
const RANGE = 'etcdserverpb.KV/Range';
const ALL = { key: b('\0'), range_end: b('\0') };

async function takeBackup(register = 'r') {
  const source = await startLocalLearner();
  const commands = [
    { lease_grant: { ID: 7, TTL: 60 } },
    ...[0, 1, 2, 3, 4, 5].map((at) => ({ put: { key: b(`k${at % 4}`), value: Buffer.alloc(300_000, at), lease: 7 } })),
    { delete_range: { key: b('k3') } },
    { compact: { revision: 4 } },
    { set_retention: { log: 'a', retention: { max_entries: 2 } } },
    { append: { log: 'a', values: [b('0'), b('1'), b('2')] } },
  ];
  source.replica.appliedSlot = applySlot(source.state, ...commands) && 1;
  await source.call(WRITE, { name: register, value: b('chosen') });
  const pieces: { data: Buffer }[] = await source.open(BACKUP, [{}]).toArray();
  return { source, pieces: pieces.map(({ data }) => ({ data })) };
}

test('a restore brings back keys with their history, leases, logs and registers, on every learner', async () => {
  const { source, pieces } = await takeBackup();
  const target = await startLocalLearner();
  const other = openState();
  target.replica.states.push(other);
  expect((await target.open(RESTORE, pieces).next()).storage).toMatchObject({ revision: '8', compact_revision: '4' });
  for (const revision of [4, 0]) {
    const read = async ({ call }) =>
      (await call(RANGE, { ...ALL, revision })).kvs.map((kv) => ({ ...kv, value: kv.value[0] }));
    expect(await read(target)).toEqual(await read(source));
  }
  expect(await target.call(WRITE, { name: 'r' })).toMatchObject({ won: false, value: b('chosen') });
  expect(other.health.hashes()).toEqual(target.state.health.hashes());
  const [, log, revoked] = applySlot(
    restart(other),
    { append: { log: 'a', values: [b('3')] } },
    { read_log: { log: 'a' } },
    { lease_revoke: { ID: 7 } },
  );
  expect(log.read_log).toMatchObject({ offset: '2', values: [b('2'), b('3')] });
  expect(revoked.lease_revoke?.header?.revision).toBe('9');
});

test.each([
  ['etcdserverpb.KV/Put', { key: b('k') }],
  ['synod.v1.LogService/Append', { log: 'a', values: [b('v')] }],
  [WRITE, { name: 'other' }],
])('a cluster is not empty after %s', async (path, request) => {
  const { pieces } = await takeBackup();
  const target = await startLocalLearner();
  await target.call(path, request);
  await expect(target.open(RESTORE, pieces).next()).rejects.toThrow('the cluster is not empty');
  expect(target.state.restoring).toBe(false);
});

test('an interrupted restore is never served, and leaves nothing behind when it is repeated', async () => {
  const abandoned = await takeBackup('abandoned');
  const target = await startLocalLearner();
  const other = openState();
  target.replica.states.push(other);
  await expect(target.open(RESTORE, abandoned.pieces.slice(0, -1)).next()).rejects.toThrow('cut short');
  target.replica.states[1] = restart(other);
  const refusal = 'run synod restore again';
  await expect(target.call(RANGE, { ...ALL, serializable: true })).rejects.toThrow(refusal);
  await expect(target.call('etcdserverpb.KV/Put', { key: b('k') })).rejects.toThrow(refusal);
  await expect(target.call(WRITE, { name: 'r' })).rejects.toThrow(refusal);
  await expect(target.open(BACKUP, [{}]).next()).rejects.toThrow(refusal);

  await target.open(RESTORE, (await takeBackup()).pieces).next();
  expect((await target.call(RANGE, { ...ALL, count_only: true })).count).toBe('3');
  const restarted = restart(target.replica.states[1]);
  expect([restarted.register('abandoned'), restarted.register('r')]).toEqual([undefined, b('chosen')]);
  expect(restarted.health.hashes().at(-1)).toEqual(target.state.health.hashes().at(-1));
});

test('a restore that another takes over from fails', async () => {
  const { pieces } = await takeBackup();
  const target = await startLocalLearner();
  const slow = target.open(RESTORE);
  for (const piece of pieces.slice(0, 2)) slow.write(piece);
  await expect.poll(() => target.state.control.restore?.next).toBe(2);
  await target.open(RESTORE, pieces).next();
  slow.write(pieces[2]);
  await expect(slow.next()).rejects.toThrow('another restore took over');
});

test('a file that is no backup leaves the cluster usable', async () => {
  const target = await startLocalLearner();
  await expect(target.open(RESTORE, [{ data: b('something else entirely') }]).next()).rejects.toThrow('not a Synod');
  await target.call('etcdserverpb.KV/Put', { key: b('k') });
});

test('a backup can be confirmed from level 2 on, and has no age before', async () => {
  const { call, state, registry, replica } = await startLocalLearner();
  const ages = async () => (await registry.getSingleMetric('synod_backup_age_seconds').get()).values;
  const confirm = () => call('synod.v1.ClusterService/ConfirmBackup', {});
  await expect(confirm()).rejects.toThrow('needs feature level 2');
  expect([await ages(), replica.appliedSlot]).toEqual([[], 0]);
  state.enterLevel(2);
  expect(await ages()).toMatchObject([{ value: Number.POSITIVE_INFINITY }]);
  await confirm();
  expect((await ages())[0].value).toBeLessThan(60);
});
