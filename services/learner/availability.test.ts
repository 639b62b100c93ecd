import { expect, test } from 'vitest';
import { Availability, GRACE_MS, START_MS } from './availability.js';

function started(hindrance) {
  const world = { nowMs: 0, hindrance, givenUp: [] };
  const availability = new Availability({
    now: () => world.nowMs,
    hindrance: () => world.hindrance,
    giveUp: (kind) => world.givenUp.push(kind),
  });
  /** Gives the calls that are turned away once this has lasted so long. */
  const after = (next, ms) => {
    world.hindrance = next;
    availability.update();
    world.nowMs += ms;
    availability.update();
    return ['read', 'write'].filter((call) => availability.turnsAway(call));
  };
  after(hindrance, 0);
  return { world, availability, after };
}

test.each([
  ['stuck', ['read', 'write']],
  ['no-quorum', ['read', 'write']],
  ['outrun', ['read', 'write']],
  ['stranded', ['write']],
  ['behind', []],
  ['no-leader', []],
])('once %s has lasted, it turns away %j, and gives up those that wait', (hindrance, calls) => {
  const { world, after } = started(undefined);
  expect([after(hindrance, GRACE_MS - 1), world.givenUp]).toEqual([[], []]);
  expect(after(hindrance, 1)).toEqual(calls);
  expect([after(hindrance, 60_000), world.givenUp]).toEqual([calls, calls]);
});

test('when the trouble gets worse, it gives up the reads too', () => {
  const { world, after } = started(undefined);
  after('stranded', GRACE_MS);
  expect([after('no-quorum', 0), world.givenUp]).toEqual([
    ['read', 'write'],
    ['write', 'read'],
  ]);
});

test('it serves the first call after the trouble, and the next trouble has its whole grace', () => {
  const { world, availability, after } = started(undefined);
  expect(after('no-quorum', GRACE_MS)).toHaveLength(2);
  world.hindrance = undefined;
  expect(availability.turnsAway('write')).toBe(false);
  expect(after('no-quorum', GRACE_MS - 1)).toEqual([]);
});

test('a learner that has yet to serve gets no grace, and gives up no call, since all learners start at about one time', () => {
  const { world, after } = started('no-quorum');
  expect(after('no-quorum', 0)).toHaveLength(2);
  expect(after('behind', 0)).toEqual([]);
  expect([after('outrun', 0), after('outrun', 60_000), world.givenUp]).toEqual([
    ['read', 'write'],
    ['read', 'write'],
    [],
  ]);
});

test('it is joining while it starts or follows a learner that serves, and never again once it has served', () => {
  const { availability, after } = started('no-quorum');
  const isJoining = (hindrance, ms) => after(hindrance, ms) && availability.isJoining;
  expect([isJoining('behind', 0), isJoining('stuck', 0), isJoining('no-quorum', START_MS - 1)]).toEqual([
    true,
    false,
    true,
  ]);
  expect([isJoining('no-quorum', 1), isJoining('outrun', 60_000)]).toEqual([false, true]);
  expect([isJoining('no-leader', 0), isJoining('outrun', 0)]).toEqual([false, false]);
});
