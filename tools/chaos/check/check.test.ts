import { expect, test } from 'vitest';
import { soundHistory } from '../../../test/support/sound-history.js';
import { checkHistory } from './check.js';

const find = (history, kind, nth = 0) => history.calls.filter(({ request }) => request.kind === kind).at(nth);
const everywhere = (history, change) => history.contents.forEach(change);

test('a sound history passes, whether or not its unanswered writes happened', () => {
  const history = soundHistory();
  expect(checkHistory(history)).toEqual({ verdict: 'pass', findings: [] });
  everywhere(history, (end) => {
    end.keys.k = { value: 'maybe', version: 4, revision: 5 };
    end.logs.l.push('maybe');
  });
  expect(checkHistory(history)).toEqual({ verdict: 'pass', findings: [] });
});

test.each([
  ['a stale get', 'order', (h) => Object.assign(find(h, 'get', -1).request, { result: 'k1' })],
  ['a swap that should have failed', 'order', (h) => Object.assign(find(h, 'swap').request, { expected: 'k1' })],
  ['a swap that should have won', 'order', (h) => Object.assign(find(h, 'swap', 1).request, { expected: 'k3' })],
  ['a read of a refused put', 'order', (h) => Object.assign(find(h, 'get', -1).request, { result: 'refused' })],
  ['a lost last put', 'lost', (h) => everywhere(h, (end) => Object.assign(end.keys.k, { value: 'k2' }))],
  ['a lost put that nobody read', 'lost', (h) => everywhere(h, (end) => end.keys.k.version--)],
  ['a doubled put', 'doubled', (h) => everywhere(h, (end) => Object.assign(end.keys.k, { version: 5 }))],
  ['a lost append', 'lost', (h) => everywhere(h, (end) => end.logs.l.pop())],
  ['a doubled append', 'doubled', (h) => everywhere(h, (end) => end.logs.l.push('l1'))],
  ['a refused append that happened', 'doubled', (h) => everywhere(h, (end) => end.logs.l.push('refused'))],
  ['a stale log read', 'order', (h) => find(h, 'read-log').request.result.pop()],
  ['a wrong entry in a read', 'order', (h) => find(h, 'read-log').request.result.reverse()],
  ['a read of an entry that then vanished', 'order', (h) => find(h, 'read-log').request.result.push('maybe')],
  [
    "a client's appends out of order",
    'order',
    (h) => {
      const [first, second] = [find(h, 'append'), find(h, 'append', 1)];
      [first.request, second.request] = [second.request, first.request];
    },
  ],
  ['two winners of a register', 'order', (h) => Object.assign(find(h, 'write-register', 1).request, { result: 'r2' })],
  ['a register that reads empty', 'order', (h) => Object.assign(find(h, 'read-register').request, { result: null })],
  ['a lost register', 'lost', (h) => everywhere(h, (end) => delete end.registers.r)],
  ['learners with different revisions', 'agreement', (h) => h.contents[1].keys.k.revision++],
  ['learners with different logs', 'agreement', (h) => h.contents[1].logs.l.reverse()],
  ['a register that only one learner has', 'agreement', (h) => Object.assign(h.contents[1].registers, { x: 'x' })],
  ['a cluster that did not recover', 'recovery', (h) => h.failures.push('still unhealthy')],
])('catches %s', (_, rule, doctor) => {
  const history = soundHistory();
  doctor(history);
  const { verdict, findings } = checkHistory(history);
  expect(verdict).toBe('violation');
  expect([...new Set(findings.map((finding) => finding.rule))]).toEqual([rule]);
});

test('a fault that could not be injected leaves a run inconclusive, and hides no violation', () => {
  const history = { ...soundHistory(), obstacle: 'fault 2 could not be injected' };
  expect(checkHistory(history)).toMatchObject({ verdict: 'inconclusive', findings: [{ detail: history.obstacle }] });
  everywhere(history, (end) => end.logs.l.pop());
  expect(checkHistory(history).verdict).toBe('violation');
});

test('a run that shows nothing does not pass', () => {
  expect(checkHistory({ ...soundHistory(), calls: [] }).verdict).toBe('inconclusive');
  expect(checkHistory({ ...soundHistory(), contents: [] }).verdict).toBe('inconclusive');
});
