import { commandCodec, resultCodec } from '../../lib/public/commands.js';
import { WireWriter } from '../../lib/public/wire-writer.js';
import { createLogger } from '../../lib/runtime/log.js';
import { splitResults } from '../../services/learner/core/results.js';
import type { Database } from '../../services/learner/database/database.js';
import { realHost } from '../../services/learner/database-host.js';
import { applySlot, openState } from './local-learner.js';

export const ALL = { key: Buffer.from('k'), range_end: Buffer.from('l') };
export const keyOf = (number: number, bytes = 0) => Buffer.from(`k${String(number).padStart(6, '0')}`.padEnd(bytes));

/** A state whose clock stands still, so that a slice is exactly so many units of work. */
export function openSliced(sliceUnits: number, { level = 2, ...options } = {}) {
  const host = { ...realHost(createLogger('learner-0', 'silent')), now: () => 0, sliceUnits };
  const state = openState({ host, ...options });
  state.enterLevel(level);
  return state;
}

/** `fields` gives the rest of each put. */
export function fill(state: Database, count: number, fields = (_number: number) => ({})) {
  const puts = Array.from({ length: count }, (_, number) => ({ put: { key: keyOf(number), ...fields(number) } }));
  applySlot(state, ...puts);
}

/** Applies one command as the next slot, as the core does, and calls `between` at each pause. */
export function applyInSlices(state: Database, command: object, between = () => {}) {
  const slot = state.machine.position.slot + 1;
  const results = new WireWriter();
  let pauses = 0;
  state.pace.begin();
  for (const _ of state.apply(commandCodec.encode(command), slot, results) ?? []) {
    state.pause();
    pauses++;
    between();
    state.pace.begin();
  }
  state.endSlot(slot);
  return { result: resultCodec.decode(splitResults(results.view())[0]), pauses };
}

export const readNow = (state: Database, command: object) =>
  resultCodec.decode(state.read(commandCodec.encode(command)));
