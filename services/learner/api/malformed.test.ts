import { status } from '@grpc/grpc-js';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { resultCodec } from '../../../lib/public/commands.js';
import { publicService, publicServiceNames } from '../../../lib/public/protos.js';
import { WireWriter } from '../../../lib/public/wire-writer.js';
import { applySlot, openState, restart, startLocalLearner } from '../../../test/support/local-learner.js';
import { applyOne } from '../../../test/support/local-replica.js';
import { wrapCommand } from '../database/commands/envelope.js';
import { encodeBackup } from '../database/copies/backup-file.js';

const bytes = fc.uint8Array({ maxLength: 24 }).map((array) => Buffer.from(array));
const number = fc.oneof(fc.bigInt(0n, 5n), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n));
const field = fc.oneof({ weight: 9, arbitrary: fc.integer({ min: 1, max: 4 }) }, fc.integer({ min: 1, max: 15 }));

/** Well-formed fields of any type under small numbers, which get far deeper into a decoder than noise does. */
const { message } = fc.letrec<{ message: Buffer; field: Buffer }>((tie) => ({
  message: fc.array(tie('field'), { maxLength: 3 }).map((fields) => Buffer.concat(fields)),
  field: fc.oneof(
    { maxDepth: 5 },
    fc.tuple(fc.constant(1), fc.constantFrom('a', 'b')).map(([at, key]) => new WireWriter().latin1(at, key).view()),
    fc.tuple(field, number).map(([at, value]) => new WireWriter().bigint(at, value).view()),
    fc.tuple(field, fc.oneof(bytes, tie('message'))).map(([at, value]) => new WireWriter().bytes(at, value).view()),
  ),
}));
const cut = fc.tuple(message, fc.nat(20)).map(([whole, length]) => whole.subarray(0, length));
const request = fc.oneof({ weight: 6, arbitrary: message }, cut, bytes);
const command = fc
  .tuple(fc.integer({ min: 1, max: 16 }), request)
  .map(([at, body]) => new WireWriter().bytes(at, body).view());
const UNEXPECTED = [status.UNKNOWN, status.INTERNAL, status.DEADLINE_EXCEEDED, status.UNAVAILABLE];

test('no command stops a learner, or takes two learners apart', () => {
  const steady = openState();
  let restarted = openState();
  const kinds = new Set();
  for (const [index, each] of fc
    .sample(fc.oneof({ weight: 9, arbitrary: command }, request), { seed: 1, numRuns: 6000 })
    .entries()) {
    const [result, same] = [steady, restarted].map((state) => applyOne(state, each, index + 1));
    for (const state of [steady, restarted]) state.endSlot(index + 1);
    expect(result.equals(same)).toBe(true);
    kinds.add(resultCodec.decode(result).kind);
    if (index % 1000 === 0) restarted = restart(restarted);
  }
  expect(restarted.health.hashes().at(-1)).toEqual(steady.health.hashes().at(-1));
  // Errors, and a success of each of the 15 commands.
  expect(kinds.size).toBe(16);
});

test('transactions nested beyond any stack fail alone', () => {
  let txn: Buffer = Buffer.alloc(0);
  for (let depth = 0; depth < 8000; depth++)
    txn = new WireWriter().bytes(2, new WireWriter().bytes(4, txn).view()).view();
  expect(resultCodec.decode(applyOne(openState(), wrapCommand('txn', txn), 1)).error?.message).toContain('too deeply');
});

test('no part of a backup stops a learner, now or at its next start', () => {
  let state = openState();
  const version = fc.tuple(fc.constantFrom('', 'a', 'b'), fc.nat(3), fc.nat(9), fc.nat(2)).map(([key, ...numbers]) => {
    const keyValue = numbers.reduce((out, value, at) => out.uint(at + 2, value), new WireWriter().latin1(1, key));
    return new WireWriter().bytes(3, keyValue.view()).view();
  });
  const revisions = new WireWriter().bytes(1, new WireWriter().uint(1, 8).uint(2, 4).view()).view();
  const parts = fc.array(fc.oneof({ weight: 3, arbitrary: version }, request), { maxLength: 8 });
  let accepted = 0;
  for (const [run, pieces] of fc.sample(parts, { seed: 1, numRuns: 200 }).entries()) {
    const steps = [revisions, ...pieces].map((part, at) => ({ restore: { id: 'x', index: at + 1, part } }));
    accepted += applySlot(state, { restore: { id: 'x', begin: true } }, ...steps)
      .slice(2)
      .filter((r) => !r.error).length;
    if (run % 4 === 0) state = restart(state);
  }
  expect(accepted).toBeGreaterThan(50);
});

test('every method of the client port answers malformed requests with a clear status, and goes on', async () => {
  const { call, open } = await startLocalLearner();
  const services = publicServiceNames().filter((name) => /^synod\..*Service$|\.KV$/.test(name));
  const methods = services.flatMap((name) => Object.values(publicService(name)));
  expect(methods.length).toBeGreaterThan(20);
  for (const [seed, { path, responseStream, requestStream }] of methods.entries()) {
    for (const each of fc.sample(request, { seed, numRuns: responseStream || requestStream ? 20 : 50 })) {
      const stream = responseStream || requestStream ? open(path.slice(1), [each]) : undefined;
      const error = await (stream?.next() ?? call(path.slice(1), each)).then(
        () => undefined,
        (failure) => failure,
      );
      stream?.cancel();
      expect(UNEXPECTED, `${path} ${each.toString('hex')}: ${error}`).not.toContain(error?.code);
    }
  }
  await call('etcdserverpb.KV/Put', { key: Buffer.from('still here') });
});

test('the command stream answers each malformed batch once, in order', async () => {
  const stream = (await startLocalLearner()).open('synod.v1.CommandService/Submit');
  await stream.next();
  const batches = fc.sample(fc.tuple(request, fc.array(fc.oneof(command, request), { minLength: 1, maxLength: 5 })), {
    seed: 1,
    numRuns: 300,
  });
  for (const [index, [noise, commands]] of batches.entries()) {
    // The last field wins, so whatever the noise holds, it does not wait for a missing number.
    stream.write(Buffer.concat([noise, Buffer.from([0x18, 0])]));
    const batch = new WireWriter().latin1(1, 'c').uint(3, index + 1);
    stream.write(commands.reduce((out, each) => out.bytes(5, each), batch).view());
    const { failure } = await stream.next();
    expect(UNEXPECTED).not.toContain(failure?.error.code);
    expect((await stream.next()).results).toHaveLength(commands.length);
  }
});

test('a backup with good checksums and bad contents is refused', async () => {
  const { open } = await startLocalLearner();
  const pieces = [...encodeBackup([Buffer.from([0x1a, 0x02, 0x18, 0x09])])].map((data) => ({ data }));
  await expect(open('synod.v1.ClusterService/Restore', pieces).next()).rejects.toThrow('the copy is not consistent');
});
