import { expect, test } from 'vitest';
import { diagnose } from './diagnosis.js';

const row = (role, name, more = {}) => ({ role, name, address: name, up: true, working: true, problem: '', ...more });
const DOWN = { up: false, working: false, problem: 'does not answer' };
const status = (processes, more = {}) => ({
  ...{ clusterId: 'c', leader: 'p', problem: '', alarms: [], storage: {}, quorums: { phase1: 1, classic: 1 } },
  processes: [row('acceptor', 'a'), row('proposer', 'p'), row('learner', 'l')].map((each) => ({
    ...each,
    ...processes[each.name],
  })),
  ...more,
});
const node = { ...DOWN, address: 'n:1' };

test('a healthy cluster has no finding', () => expect(diagnose(status({}))).toEqual([]));

test.each([
  ['no proposer, as 1.0.0 shows it', status({ p: DOWN }, { leader: '' }), /^no leader/, /`synod proposer --name p`/],
  ['no quorum', status({ a: DOWN }, { problem: 'no quorum' }), /^no quorum/, /--name a`.*synod recover --dry-run/],
  ['a node that is down', status({ p: node, l: node }), /^p at n:1 is down/, /^Start `synod node` at n:1 with/],
  ['a problem that names a command', status({}, { problem: 'or run `synod init`' }), /or run/, /`synod init`/],
  ['a learner that lags', status({ l: { working: false, problem: 'is catching up' } }), /^l is catching/, /again/],
  ['a stray folder', status({ a: { working: false, problem: 'is of another cluster' } }), /^a is of/, /Keep the/],
  ['a full quota', status({}, { alarms: [{ kind: 'no-space', learner: '', reason: 'r' }] }), /: r$/, /synod space/],
  ['damage', status({}, { alarms: [{ kind: 'corrupt', learner: 'l', reason: 'r' }] }), /on l/, /^Save each/],
])('%s is one finding, with its next step', (_, seen, cause, next) => {
  expect(diagnose(seen)).toEqual([{ cause: expect.stringMatching(cause), next: expect.stringMatching(next) }]);
});

test.each(['http://l.team.svc:2379', 'https://l.synod-learner.team.svc.cluster.local:2379'])(
  'in a cluster whose learner is at %s, the steps are those of Kubernetes',
  (clientUrl) => {
    const alarms = [{ kind: 'corrupt', learner: 'l', reason: 'r' }];
    const stray = { working: false, problem: 'is of another cluster' };
    const steps = diagnose(status({ a: DOWN, p: stray, l: { clientUrl } }, { alarms })).map(({ next }) => next);
    expect(steps).toEqual([
      expect.stringMatching(/delete the faulty one's volume claim/),
      expect.stringMatching(/`kubectl -n team describe pod a`.*`kubectl -n team delete pvc data-a --wait=false`/),
      expect.stringMatching(/Keep the volume/),
    ]);
  },
);
