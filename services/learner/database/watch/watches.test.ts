import { describe, expect, it, vi } from 'vitest';
import { publicCodec } from '../../../../lib/public/protos.js';
import { applySlot, checkpoint, openState } from '../../../../test/support/local-learner.js';
import { ResultWriter } from '../commands/result-writer.js';

const REQUEST = publicCodec('etcdserverpb.WatchRequest');
const RESPONSE = publicCodec('etcdserverpb.WatchResponse');
const b = (text: string) => Buffer.from(text);
const keyAt = (index: number) => `k/${String(index).padStart(6, '0')}`;
const ALL = { key: b('k/'), range_end: b('k0') };
const until = (holds: () => unknown) => vi.waitUntil(holds, { interval: 2, timeout: 50_000 });

function load(state, count: number, value = b('v'), keyOf = keyAt) {
  for (let from = 0; from < count; from += 100) {
    const puts = Array.from({ length: Math.min(100, count - from) }, (_, step) => ({
      put: { key: b(keyOf(from + step)), value },
    }));
    applySlot(state, ...puts);
  }
}

/** A client that reads at once. One that is `stalled` leaves what it is given in `held`. */
function watch(state, requests: object[], { stalled = false, connection = 'client' } = {}) {
  const client = { responses: [], held: [], largestPiece: 0, failure: undefined, events: 0, isLastInPieces: false };
  const take = (response, sent) => {
    const pieces = Buffer.isBuffer(response) ? [response] : [...response.pieces];
    client.largestPiece = Math.max(client.largestPiece, ...pieces.map(({ length }) => length));
    const whole = Buffer.concat(pieces);
    expect(whole.length).toBe(response.bytes ?? response.length);
    client.responses.push(RESPONSE.decode(whole));
    client.events += client.responses.at(-1).events.length;
    queueMicrotask(sent);
  };
  const stream = state.watches.open({
    connection,
    headers: { begin: (revision) => new ResultWriter().header(revision) },
    send(response, sent) {
      client.isLastInPieces = !Buffer.isBuffer(response);
      if (stalled) client.held.push(() => take(response, sent));
      else take(response, sent);
    },
    fail: (error) => (client.failure = error),
  });
  const ask = (request: object) => stream.handle(REQUEST.decode(REQUEST.encode(request)), () => {});
  for (const create_request of requests) ask({ create_request });
  return Object.assign(client, { ask, close: () => stream.close() });
}

describe('the work for a watcher follows its own events', () => {
  const [KEYS, WATCHERS] = [10_000, 200];
  const ofOneKey = (more = {}) => Array.from({ length: WATCHERS }, (_, i) => ({ key: b(keyAt(50 * i + 49)), ...more }));

  it('while it catches up, and when everybody is deleted', async () => {
    const state = openState();
    load(state, KEYS);
    const ofPrefix = Array.from({ length: WATCHERS }, (_, i) => {
      const prefix = keyAt(50 * i).slice(0, -1);
      return { key: b(prefix), range_end: b(`${prefix}:`), start_revision: 1 };
    });
    const client = watch(state, [...ofOneKey({ start_revision: 1 }), ...ofPrefix]);
    await until(() => client.events === 11 * WATCHERS);
    const caughtUp = state.watches.spent;
    expect(caughtUp).toBeLessThan(2 * WATCHERS * 200);

    applySlot(state, { delete_range: ALL });
    await until(() => client.events === 22 * WATCHERS);
    expect(state.watches.spent - caughtUp).toBeLessThan(3 * KEYS + 2 * WATCHERS * 200);
  });

  it('and gives them in order, whichever way they are found', async () => {
    const state = openState();
    const keyOf = (index: number) => (index % 97 === 0 || index > 2900 ? keyAt(9 - (index % 10)) : `other/${index}`);
    load(state, 3000, b('v'), keyOf);
    const expected = Array.from({ length: 3000 }, (_, index) => [keyOf(index), `${index + 2}`]).filter(([key]) =>
      key.startsWith('k/'),
    );
    const client = watch(state, [{ ...ALL, start_revision: 1 }]);
    await until(() => client.events === expected.length);
    const events = client.responses.flatMap(({ events }) => events);
    expect(events.map(({ kv }) => [`${kv.key}`, kv.mod_revision])).toEqual(expected);
  });
});

describe('a large revision', () => {
  it('of many events is made in small pieces, stays whole, and outlasts a compaction behind it', async () => {
    const state = openState();
    load(state, 10_000);
    const client = watch(state, [{ ...ALL, prev_kv: true }]);
    applySlot(state, { delete_range: ALL }, { put: { key: b('other') } }, { compact: { revision: 10_003 } });
    checkpoint(state);
    client.ask({ progress_request: {} });
    await until(() => client.responses.length === 3);
    const [, { events }, progress] = client.responses;
    expect(events.map(({ prev_kv }) => `${prev_kv.key}`)).toEqual(Array.from({ length: 10_000 }, (_, i) => keyAt(i)));
    expect(progress).toMatchObject({ watch_id: '-1', header: { revision: '10003' } });
    expect(client.largestPiece).toBeLessThan(64 * 1024);
  });

  it('is made one fragment at a time, and nothing comes between its fragments', async () => {
    const state = openState();
    load(state, 4, Buffer.alloc(1_000_000));
    const client = watch(state, [{ ...ALL, prev_kv: true, fragment: true }, { key: b(keyAt(3)) }], { stalled: true });
    applySlot(state, { delete_range: ALL });
    for (const read of client.held.splice(0, 2)) read();
    for (let count = 0; count < 3; count++) {
      await until(() => client.held.length > 0);
      if (count === 0) client.ask({ create_request: { key: b('other') } });
      expect(client.held).toHaveLength(1);
      // The port cuts off a client that leaves pieces unread, which frees the rest of the revision.
      expect(client.isLastInPieces).toBe(true);
      client.held.pop()();
    }
    await until(() => client.held.shift()?.() ?? client.responses.length === 8);
    const shapes = client.responses.slice(2).map(({ watch_id, fragment, created }) => [watch_id, fragment, created]);
    const fragment = ['0', true, false];
    expect(shapes).toEqual([
      fragment,
      fragment,
      fragment,
      ['0', false, false],
      ['2', false, true],
      ['1', false, false],
    ]);
  });
});

it('sends to a watcher that reads, in small pieces, while others hold all the room', async () => {
  const state = openState();
  const stalled = Array.from({ length: 100 }, (_, i) =>
    watch(state, [{ key: b('large') }], { stalled: true, connection: `stalled-${i}` }),
  );
  const client = watch(state, [{ key: b('small') }]);
  applySlot(state, { put: { key: b('large'), value: Buffer.alloc(1_000_000, 'l') } });
  await until(() => stalled.every(({ held }) => held.length === 2));
  applySlot(state, { put: { key: b('small'), value: Buffer.alloc(50_000, 's') } });
  await until(() => client.events === 1);
  expect(client.responses[1].events[0].kv.value.equals(Buffer.alloc(50_000, 's'))).toBe(true);
  expect(client.largestPiece).toBeLessThan(17_000);
});
