import { expect, test } from 'vitest';
import { createLogger } from '../../../../lib/runtime/log.js';
import { applySlot, checkpoint, openState } from '../../../../test/support/local-learner.js';
import { Clock } from '../../../../tools/sim/clock.js';
import type { Database } from '../database.js';
import { scanFile } from './scan.js';

const b = (text: string) => Buffer.from(text);
const HOUR_MS = 3_600_000;

function write(state: Database, bytes: number) {
  const values = Array(8).fill(Buffer.alloc(bytes));
  const puts = values.map((value, at) => ({ put: { key: b(`k${at}`), value } }));
  applySlot(state, ...puts, { append: { log: 'a', values } }, { append: { log: 'b', values } }, { lease_grant: {} });
}

/** All of it is still in memory, so no read would notice what happens to the file. */
function filled() {
  const clock = new Clock();
  const after = clock.after.bind(clock);
  // The tidying of an idle learner would be most of the simulated hours' work.
  const within = (ms: number, action: () => void) => ms > 1000 && after(ms, action);
  const state = openState({ host: { now: () => clock.nowMs, after, within, log: createLogger('l0', 'silent') } });
  write(state, 40_000);
  state.carryRegister('r', b('chosen'));
  state.checkpoint(1, new Map([['position', b('here')]]));
  state.scanner.start();
  return { state, clock };
}

const ROWS = [
  'pages WHERE id = 8',
  'chunks WHERE log = 1 AND next = 4',
  'chunks WHERE log = 2 AND next = 8',
  ...['meta', 'core', 'lease', 'log', 'register'].map((kind) => `records WHERE kind = '${kind}'`),
];

test.each(
  ROWS.flatMap((rows) => [`DELETE FROM ${rows}`, `UPDATE ${rows.replace(' WHERE', " SET data = x'00' WHERE")}`]),
)('a later pass raises the alarm after %s', (sql) => {
  const { state, clock } = filled();
  clock.run(HOUR_MS);
  expect([state.alarms(), state.scanner.ageMs < HOUR_MS]).toEqual([[], true]);
  expect(state.machine.disk.run(sql)).toBeGreaterThan(0);
  clock.run(6 * HOUR_MS);
  expect(state.alarms()).toMatchObject([{ kind: 'corrupt', reason: expect.stringContaining('is damaged') }]);
  expect(state.scanner.ageMs).toBeGreaterThan(6 * HOUR_MS);
});

test('a pass is spread over time, and goes on in the file that a snapshot brings', () => {
  const { state, clock } = filled();
  const sender = filled().state;
  clock.run(600_150);
  expect(state.scanner.ageMs).toBe(600_150);
  const wanted = { clusterId: 'c1', leastSlot: 1 };
  const incoming = state.receiveSnapshot(wanted);
  for (const piece of sender.snapshot(wanted).pieces) incoming.add(piece);
  incoming.install();
  clock.run(2000);
  expect([state.alarms(), state.scanner.ageMs < 2000]).toEqual([[], true]);
});

test('a pass ends, and finds nothing, while all is overwritten, compacted, trimmed and deleted between its steps', () => {
  const { state } = filled();
  let steps = 0;
  for (const _ of scanFile(state.machine.disk)) {
    expect(++steps).toBeLessThan(200);
    const { keys, logs, leases } = state.contents;
    const [{ id }] = leases.values();
    write(state, 9000);
    const trim = { log: 'a', before_offset: logs.get('a').record.next - 9 };
    applySlot(state, { compact: { revision: keys.revision } }, { trim }, { lease_revoke: { ID: String(id) } });
    if (steps % 3 === 0) applySlot(state, { delete_log: { log: 'b' } });
    checkpoint(state);
  }
  expect(steps).toBeGreaterThan(8);
});
