import { invariant } from '../../../../lib/paxos/invariant.js';
import { memberNames } from '../../../../lib/paxos/membership.js';
import type { Membership, Vote } from '../../../../lib/paxos/types.js';
import type { Message, MessageOf } from '../../../../lib/peer/messages.js';
import { LearnerCore } from '../../../../services/learner/core/learner.js';
import type { Machine } from '../../../../services/learner/core/machine.js';
import { Pace } from '../../../../services/learner/core/work.js';
import { envelopeIn, identity, idleStatus, ofKind, PROPOSER, STILL_HOST } from '../cores.js';

export interface Learned {
  report: MessageOf<'report'>;
  registers: Map<string, Buffer>;
}

/** What a new learner holds, and tells the proposers, once it has heard that these votes are chosen. */
export function learn(membership: Membership, log: readonly Vote[]): Learned {
  const registers = new Map<string, Buffer>();
  const self = identity('l');
  const core = new LearnerCore(
    { ...self, clientUrl: '', copies: 1, checkpointMs: 100, maxClients: 1 },
    machineWith(registers),
    { ...STILL_HOST, hashes: () => [], alarm: () => '' },
  );
  const hear = (message: (acceptor: string) => Message): void => {
    for (const name of memberNames(membership))
      core.receive({ name, role: 'acceptor' }, envelopeIn(membership, message(name)));
    core.drain();
  };
  hear((name) => idleStatus(membership, name));
  for (const vote of log) hear(() => ({ kind: 'voted', vote, settled: 0, highest: vote.slot }));
  core.connected(PROPOSER, { ...self.release, marks: [] });
  const sent = core.drain().map(({ message }) => message);
  const report = ofKind('report', sent).at(-1);
  invariant(report && core.appliedSlot === log.length, 'the learner applies the log, and reports');
  return { report, registers };
}

function machineWith(registers: Map<string, Buffer>): Machine {
  return {
    apply: () => {},
    pace: Pace.endless(),
    pause: () => {},
    hasMuchUnsaved: false,
    knows: () => true,
    restoring: false,
    enterLevel: () => {},
    endSlot: () => {},
    carryRegister: (name, value) => registers.set(name, registers.get(name) ?? value),
    register: (name) => registers.get(name),
    checkpoint: () => true,
    stored: () => ({ slot: 0, records: new Map() }),
  };
}
