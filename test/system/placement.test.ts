import { describe, expect, test } from 'vitest';
import { Manifests } from '../support/manifests.js';

const [NODE, ZONE] = ['kubernetes.io/hostname', 'topology.kubernetes.io/zone'];
const node = (name, zone) => ({ [NODE]: name, [ZONE]: zone });

/**
 * The nodes that the scheduler's filter leaves to one more pod, by the text of TopologySpreadConstraint in
 * k8s.io/api/core/v1/types.go. The least count is over all domains, wherever the pod's volume is (kubernetes#116629).
 */
function feasible(constraints, nodes, placed) {
  const hard = constraints.filter(({ whenUnsatisfiable }) => whenUnsatisfiable === 'DoNotSchedule');
  return nodes.filter((candidate) =>
    hard.every(({ topologyKey: key, maxSkew, minDomains = 1 }) => {
      const countIn = (domain) => placed.filter((it) => it[key] === domain).length;
      const domains = [...new Set(nodes.flatMap((it) => it[key] ?? []))];
      const least = domains.length < minDomains ? 0 : Math.min(...domains.map(countIn));
      return candidate[key] !== undefined && countIn(candidate[key]) + 1 - least <= maxSkew;
    }),
  );
}

/** Every way to place the pods, with no regard to preferences. It fails if a pod fits nowhere. */
function placements(constraints, nodes, count, placed = []) {
  if (placed.length === count) return [placed];
  const choices = feasible(constraints, nodes, placed);
  expect(choices).not.toEqual([]);
  return choices.flatMap((choice) => placements(constraints, nodes, count, [...placed, choice]));
}

/** Whether some pod cannot return to its node, to which its volume may bind it, once a node is added in a new zone. */
function strands(constraints, nodes, placed) {
  const more = [...nodes, node('new', 'new')];
  return placed.some((home, pod) => !feasible(constraints, more, placed.toSpliced(pod, 1)).includes(home));
}

const THREE_NODES = ['a', 'b', 'c'].map((name) => node(name, undefined));
const THREE_ZONES = ['a1', 'a2', 'a3', 'b1', 'c1'].map((name) => node(name, name[0]));

describe.each([
  { folder: 'deploy/k8s', lost: NODE, nodes: THREE_NODES },
  { folder: 'deploy/k8s', lost: NODE, nodes: THREE_ZONES },
  { folder: 'deploy/k8s/overlays/zones', lost: ZONE, nodes: THREE_ZONES },
])('$folder on $nodes.length nodes', ({ folder, lost, nodes }) => {
  const manifests = new Manifests(folder);

  test.each([
    ['acceptor', 3],
    ['proposer', 1],
    ['learner', 1],
  ])(`every placement of the %ss keeps %i without one ${lost}, and survives a new node`, (role, needed) => {
    const { replicas, template } = manifests.named('StatefulSet', `synod-${role}`).spec;
    const constraints = template.spec.topologySpreadConstraints;
    const all = placements(constraints, nodes, replicas);
    const left = (placed) => Math.min(...nodes.map((gone) => placed.filter((it) => it[lost] !== gone[lost]).length));
    expect(all.filter((placed) => left(placed) < needed)).toEqual([]);
    expect(all.filter((placed) => strands(constraints, nodes, placed))).toEqual([]);
  });
});

test('an even spread would strand a pod', () => {
  const even = [{ topologyKey: NODE, maxSkew: 1, whenUnsatisfiable: 'DoNotSchedule' }];
  expect(strands(even, THREE_NODES, placements(even, THREE_NODES, 5)[0])).toBe(true);
});

test('the small cluster fits on one node', () => {
  for (const { spec } of new Manifests('deploy/k8s/overlays/small').all('StatefulSet')) {
    const constraints = spec.template.spec.topologySpreadConstraints ?? [];
    expect(placements(constraints, THREE_NODES.slice(0, 1), spec.replicas)).toHaveLength(1);
  }
});
