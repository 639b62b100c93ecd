import { levelOf } from '../../lib/paxos/membership.js';
import { LEVEL } from '../../lib/peer/levels.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { SecondCluster, Violation } from './agreement.js';
import { call } from './calls.js';
import { watchLevel } from './faults/level-rule.js';
import { Nemesis } from './faults/nemesis.js';
import { isUpgraded } from './faults/restarts.js';
import { Storm } from './faults/storm.js';
import { requireNoLostSlot } from './losses.js';
import type { Scenario } from './scenario.js';
import { type Clients, Workload } from './workload.js';
import { type SimEvent, World } from './world.js';

const START_MS = 5000;
const RECOVERY_MS = 20_000;
const STEP_MS = 100;

export interface RunReport {
  scenario: Scenario;
  /** Absent if the run passed. It begins with the promise that is broken, and `progress` means that nothing else is. */
  violation?: string;
  slots: number;
  acknowledged: number;
  simulatedMs: number;
  /** How often each fault and each rare branch of the protocol occurred. */
  reached: Record<string, number>;
}

/** One run: clients under a storm of faults, then calm, in which the cluster must recover and agree with what they saw. */
export function simulate(
  scenario: Scenario,
  trace?: (line: string) => void,
  otherClients?: (world: World, count: (what: string) => void) => Clients,
): RunReport {
  const world = new World(scenario);
  const reached: Record<string, number> = {};
  const note = (what: string | undefined, who: string, detail: unknown): void => {
    if (what !== undefined) reached[what] = (reached[what] ?? 0) + 1;
    trace?.(
      `${world.clock.nowMs.toFixed(1).padStart(8)} ${who} ${typeof detail === 'string' ? detail : JSON.stringify(detail)}`,
    );
  };
  world.listeners.push((process, event) => note(branchOf(event), process, event));
  const clients: Clients[] = [otherClients?.(world, (what) => note(what, what, '')) ?? new Workload(world, scenario)];
  const storm = new Storm(world, scenario.faultSpansMs, (what, detail) => note(what, what, detail));

  let violation: string | undefined;
  try {
    rage(storm, scenario, clients);
    note(undefined, 'healed', '');
    const stall = recover(world, clients);
    const isExcused = stall !== '' && storm.rule.isBroken;
    if (isExcused) note('beyond-the-rule', 'beyond-the-rule', stall);
    for (const group of clients) group.check(stall === '');
    if (stall && !isExcused) {
      requireNoLostSlot(world);
      violation = `progress: ${stall}`;
    }
  } catch (error) {
    if (error instanceof SecondCluster && storm.founding.isBroken) note('founded-blindly', 'founded-blindly', '');
    else if (error instanceof Violation) violation = error.message;
    // A core that throws has found a broken invariant of its own.
    else violation = `crash: ${error instanceof Error ? error.stack : messageOf(error)}`;
  }
  world.close();
  const acknowledged = clients.reduce((sum, group) => sum + group.acknowledged, 0);
  const slots = world.agreement.decided.size;
  return { scenario, violation, slots, acknowledged, simulatedMs: world.clock.nowMs, reached };
}

function rage(storm: Storm, scenario: Scenario, clients: Clients[]): void {
  const { world } = storm;
  const { clock, random } = world;
  const nemesis = new Nemesis(storm, scenario);
  for (const process of world.processes.values()) clock.after(random.between(0, 300), () => process.start());
  watchLevel(world);
  if (scenario.founding === 'never') foundByHand(world);
  // Some storms begin while the cluster is still forming.
  const stall =
    random.chance(0.8) && waitOut(world, START_MS, () => (world.isHealthy ? '' : 'the cluster does not start'));
  if (stall) throw new Violation(`progress: ${stall}`);
  for (const group of clients) group.start();
  nemesis.start();
  clock.run(scenario.stormMs);
  nemesis.heal();
}

/** As an operator who runs `synod init` until there is a cluster. */
function foundByHand(world: World): void {
  const again = (): void => world.clock.after(2 * STEP_MS, () => foundByHand(world));
  if (world.membership) again();
  else call<boolean>(world, world.random.pick(world.learners), 500, (core, waiter) => core.found(waiter), again);
}

/** Returns what has stalled, if anything has. */
function recover(world: World, clients: Clients[]): string {
  const healedAtMs = world.clock.nowMs;
  const unserved = waitOut(world, RECOVERY_MS, () => {
    const stuck = clients.flatMap((group) => group.stuckSince(healedAtMs));
    if (stuck.length > 0) {
      const reasons = world.learners.map(({ name, core }) => `${name}: ${core?.reasonForDelay()}`);
      return `these clients get no answer: ${stuck.join(', ')} (${reasons.join('; ')})`;
    }
    const ailing = world.learners.flatMap(({ core }) => core?.status().processes ?? []).find(({ working }) => !working);
    if (ailing) return `${ailing.name} ${ailing.problem}`;
    return isUpgraded(world) && levelOf(world.membership) < LEVEL ? 'the level does not rise' : '';
  });
  for (const group of clients) group.stop();
  world.clock.run(1000);
  const unfinished = waitOut(world, unserved ? START_MS : RECOVERY_MS, () => {
    const waiting = clients.map((group) => group.unfinished()).find(Boolean);
    const slots = world.learners.map(({ core }) => core?.appliedSlot);
    const isLevel = slots.every((slot) => slot === world.agreement.decided.size);
    return waiting ?? (isLevel ? '' : `the learners stay at slots ${slots.join(', ')}`);
  });
  return unserved || unfinished;
}

/** `obstacle` says what is still wrong, or nothing. Returns its last word. */
function waitOut(world: World, limitMs: number, obstacle: () => string): string {
  for (let waitedMs = 0; waitedMs < limitMs && obstacle() !== ''; waitedMs += STEP_MS) world.clock.run(STEP_MS);
  return obstacle();
}

function branchOf(event: SimEvent): string | undefined {
  switch (event.kind) {
    case 'decided':
      return `decided-${event.path}`;
    case 'elected':
      return event.recoveredFastSlots > 0
        ? 'took-over-fast-round'
        : event.recoveredSlots > 0
          ? 'took-over-classic-round'
          : 'elected';
    case 'lost-slot':
      return event.losses > 1 ? 'skipped-ahead' : 'lost-slot';
    case 'entered-epoch':
      return `level-${levelOf(event.membership)}`;
    case 'collision':
    case 'changing-epoch':
    case 'register-round':
    case 'learned-by-value-rule':
    case 'dropped-duplicate':
    case 'reordered':
    case 'snapshot-wanted':
    case 'gave-up-change':
    case 'rolled-back':
    case 'trimmed':
      return event.kind;
    default:
      return undefined;
  }
}
