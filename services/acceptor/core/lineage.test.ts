import { cpSync } from 'node:fs';
import { expect, test } from 'vitest';
import { BALLOT_ZERO } from '../../../lib/paxos/ballot.js';
import { NO_OP } from '../../../lib/paxos/types.js';
import { temporaryFolder } from '../../../test/support/cluster.js';
import { AcceptorStore } from '../store.js';
import { Lineage } from './lineage.js';
import { LogVoter } from './log-voter.js';

let runs = 0;
const vote = (slot) => ({ epoch: 1, vote: { slot, ballot: BALLOT_ZERO, fast: false, valueId: '', value: NO_OP } });
const WRITES = {
  vote: (disk) => disk.putVote(vote(disk.highestVotedSlot() + 1)),
  register: (disk) => disk.putRegister({ name: 'r', promised: BALLOT_ZERO }),
  'vote that is dropped again': (disk) => {
    disk.putVote(vote(1));
    disk.dropVotes(1, 1);
  },
};

/** One run of an acceptor on a real file. Gives what `action` gives. */
function run(folder, action) {
  const disk = new AcceptorStore(folder, 'a0', () => {});
  try {
    return action(new Lineage(new LogVoter(disk), disk, ++runs), disk);
  } finally {
    disk.close();
  }
}

const commits = (folder, count, write = WRITES.vote) =>
  run(folder, (lineage, disk) =>
    Array.from({ length: count }, () => {
      write(disk);
      return lineage.sync();
    }),
  );
const lacks = (folder, marks) => run(folder, (lineage) => marks.map((mark) => lineage.lacks(mark)));

test.each(Object.keys(WRITES))('a disk has its own past, however often it restarts after a %s', (kind) => {
  const folder = temporaryFolder();
  const marks = [];
  for (let i = 0; i < 20; i++) marks.push(...commits(folder, 2, WRITES[kind]));
  expect(marks.map(({ commit }) => commit)).toEqual(marks.map((_, at) => at + 2));
  expect(lacks(folder, marks)).not.toContain(true);
});

test('a copy from the middle of a run lacks what came later, also after it has made more commits of its own', () => {
  const [folder, copy] = [temporaryFolder(), temporaryFolder()];
  const marks = run(folder, (lineage, disk) =>
    [false, true, false].map((isCopied) => {
      WRITES.vote(disk);
      const mark = lineage.sync();
      if (isCopied) cpSync(folder, copy, { recursive: true });
      return mark;
    }),
  );
  marks.push(...commits(folder, 1));
  expect(lacks(copy, marks)).toEqual([false, false, true, true]);
  commits(copy, 10);
  expect(lacks(copy, marks)).toEqual([false, false, true, true]);
});

test("another disk's marks mean nothing", () => {
  expect(lacks(temporaryFolder(), commits(temporaryFolder(), 1))).toEqual([false]);
});
