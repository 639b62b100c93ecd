// Changes of membership, and the admission of new disks.
import { expect, test } from 'vitest';
import { Script } from '../script.js';
import { World } from '../world.js';

test('a disk that is lost while the cluster forms is replaced', () => {
  const world = new World({ seed: 1, acceptors: 3, proposers: 2, learners: 2, mode: 'classic' });
  world.startAll();
  world.clock.until(() => world.disk('a0').state().membership !== undefined, 5000);
  world.wipe('a2');
  world.startAll();
  expect(world.clock.until(() => world.isHealthy, 10_000)).toBe(true);
});

test('a requested change waits for as many learners as trimming does', () => {
  const world = new Script({ spares: 1 });
  world.crash('l1');
  expect(() => world.change('l0', { add: 'a3' }).result()).toThrow(/needs 2 learners up/);
});

test.each([
  ['was refused every time', true, (world) => world.crash('l1')],
  ['got no answer', false, (world) => (world.network.drops = (_, { message }) => message.kind === 'change')],
])('a change that %s knows at its deadline whether it did nothing', (_, didNothing, obstruct) => {
  const world = new Script({ spares: 1 });
  obstruct(world);
  const learner = world.process('l0');
  const change = { add: 'a3', remove: '', address: 'a3', quorums: { phase1: 0, classic: 0, fast: 0 } };
  const failures = [];
  const waiter = { deadlineMs: learner.now() + 2000, resolve() {}, reject: (failure) => failures.push(failure) };
  learner.input(() => learner.core.changeMembership(change, waiter));
  world.clock.run(3000);
  expect(failures).toMatchObject([{ kind: 'unavailable', didNothing }]);
});

test.each([{ add: 'a1', address: 'elsewhere:1' }, { remove: 'a9' }])(
  '%o does not pass for done when an epoch ends for another reason',
  (change) => {
    const world = new Script();
    world.network.drops = (from, { message }) => from === 'l0' && message.kind === 'change';
    const request = world.change('l0', change);
    world.change('l1', {}).result();
    world.network.heal();
    expect(() => request.result()).toThrow(/a member/);
  },
);

test.each([
  [{ remove: 'a9' }, /a9 is not a member/],
  [{ add: 'a1' }, /already a member/],
  [{ add: 'nobody' }, /no acceptor named nobody answers/],
  [{ remove: 'a0' }, /only 1 of the resulting 2 acceptors are up/],
  [{ quorums: { phase1: 1, classic: 2, fast: 3 } }, /phase1 \+ classic > acceptors/],
])('%o is refused with the reason', (change, reason) => {
  const world = new Script();
  world.crash('a2');
  expect(() => world.change('l0', change).result()).toThrow(reason);
  expect(world.membership.epoch).toBe(1);
});

test('a change that its leader left half done does not keep the registers sealed', () => {
  const world = new Script({ zoneDelayMs: 5 });
  world.register('l1', 'before', 'x').result();
  world.change('l0', {});
  world.expect(() => world.acceptors.every(({ name }) => world.disk(name).state().registersSealed), 'the seal');
  for (const name of ['p0', 'l0']) world.crash(name);
  expect(world.register('l1', 'after', 'y').result()).toBe('y');
  expect(world.register('l1', 'before', 'z').result()).toBe('x');
});

test('crowded registers move to the learners', () => {
  const world = new Script({ acceptorSettings: { registerBytes: 5000 } });
  for (let i = 0; i < 100; i++) world.register('l0', `r${i}`, `v${i}`).result();
  expect(world.disk('a0').registerBytes).toBeLessThan(25_000);
  for (let i = 0; i < 100; i++) expect(world.register('l1', `r${i}`).result()).toBe(`v${i}`);
});

test("a newcomer at another member's address is refused, and the leader stays", () => {
  const world = new Script({ acceptors: 4 });
  const steppedDown = world.watch('stepped-down');
  world.crash('a3');
  const replacement = world.change('l0', { remove: 'a3', add: 'a4', address: 'a2:1' });
  expect(() => replacement.result()).toThrow(/a2:1 is the address of a2/);
  expect(world.proposers[0].core.routes().map(({ name }) => name)).not.toContain('a4');
  expect([world.append('l0', 'x').result(), steppedDown]).toEqual([1, []]);
});

test('a new disk is not admitted while one learner alone holds a write', () => {
  const world = new Script();
  world.crash('l1');
  world.append('l0', 'x').result();
  world.wipe('a0');
  world.process('a0').start();
  world.clock.run(5000);
  expect(world.status('l0').processes[0].problem).toMatch(/waits to be admitted: a change needs 2 learners/);

  world.wipe('l0');
  world.startAll();
  world.expect(() => world.isHealthy, 'the admission');
  world.wipe('a1');
  world.startAll();
  expect([world.read('l0').result(), world.items('l0')]).toEqual([1, ['x']]);
});

test('once a quorum of disks is gone, status says so and does not promise an admission', () => {
  const world = new Script();
  for (const name of ['a1', 'a2']) world.wipe(name);
  world.startAll();
  world.clock.run(2000);
  const { problem, processes } = world.status('l0');
  expect(problem).toMatch(/lost for good.*a1, a2.*Keep every folder/);
  expect(processes.slice(1, 3).map((process) => process.problem)).toEqual(['has lost its disk', 'has lost its disk']);
});

test.each(['p0', 'p1'])('%s, which lacks a quorum just as an epoch begins, says so only until it has one', (late) => {
  const world = new Script({ quorums: { phase1: 3, classic: 1, fast: 2 } });
  const ailing = () => world.status('l0').processes.flatMap(({ name, working }) => (working ? [] : name));
  world.network.delays = (from, { to }) => (from === 'a2' && to === late ? 30 : 0);
  for (let renewals = 0; renewals < 5; renewals++) {
    world.change('l0', {}).result();
    world.expect(() => ailing().includes(late), 'the complaint', 30);
    world.clock.run(100);
    expect(ailing()).toEqual([]);
  }
});
