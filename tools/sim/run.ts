import { messageOf } from '../../lib/runtime/rpc-error.js';
import { Violation } from './agreement.js';
import { Nemesis } from './faults.js';
import type { Scenario } from './scenario.js';
import { Workload } from './workload.js';
import { type SimEvent, World } from './world.js';

const START_MS = 5000;
const RECOVERY_MS = 20_000;
const STEP_MS = 100;

export interface RunReport {
  scenario: Scenario;
  /** Absent if the run passed. */
  violation?: string;
  slots: number;
  acknowledged: number;
  simulatedMs: number;
  /** How often each fault and each rare branch of the protocol occurred. */
  reached: Record<string, number>;
}

/** One run: clients under a storm of faults, then calm, in which the cluster must recover and agree with what they saw. */
export function simulate(scenario: Scenario, trace?: (line: string) => void): RunReport {
  const world = new World(scenario);
  const reached: Record<string, number> = {};
  const note = (what: string | undefined, who: string, detail: unknown): void => {
    if (what !== undefined) reached[what] = (reached[what] ?? 0) + 1;
    trace?.(
      `${world.clock.nowMs.toFixed(1).padStart(8)} ${who} ${typeof detail === 'string' ? detail : JSON.stringify(detail)}`,
    );
  };
  world.listeners.push((process, event) => note(branchOf(event), process, event));
  const workload = new Workload(world, scenario.thinkMs);
  const nemesis = new Nemesis(world, scenario.faults, scenario.faultIntervalMs, (fault, detail) =>
    note(fault, fault, detail),
  );

  let violation: string | undefined;
  try {
    storm(world, workload, nemesis, scenario.stormMs);
    note(undefined, 'healed', '');
    recover(world, workload);
    verify(world, workload);
  } catch (error) {
    // A core that throws has found a broken invariant of its own.
    violation =
      error instanceof Violation ? error.message : `crash: ${error instanceof Error ? error.stack : messageOf(error)}`;
  }
  const totals = { slots: world.agreement.decided.size, acknowledged: workload.history.acknowledged };
  return { scenario, violation, ...totals, simulatedMs: world.clock.nowMs, reached };
}

function storm(world: World, workload: Workload, nemesis: Nemesis, durationMs: number): void {
  const { clock, random } = world;
  for (const process of world.processes.values()) clock.after(random.between(0, 300), () => process.start());
  // Some storms begin while the cluster is still forming.
  if (random.chance(0.8)) expectWithin(world, START_MS, () => (world.isHealthy ? '' : 'the cluster does not start'));
  workload.start();
  nemesis.start();
  clock.run(durationMs);
  nemesis.heal();
}

function recover(world: World, workload: Workload): void {
  const healedAtMs = world.clock.nowMs;
  expectWithin(world, RECOVERY_MS, () => {
    const stuck = workload.stuckSince(healedAtMs);
    if (stuck.length > 0)
      return `these clients get no answer: ${stuck.join(', ')} (${world.learners[0]?.core?.reasonForDelay()})`;
    const ailing = world.learners.flatMap(({ core }) => core?.status().processes ?? []).find(({ working }) => !working);
    return ailing ? `${ailing.name} ${ailing.problem}` : '';
  });
  workload.stop();
  world.clock.run(1000);
  expectWithin(world, RECOVERY_MS, () => {
    const slots = world.learners.map(({ core }) => core?.appliedSlot);
    return slots.every((slot) => slot === world.agreement.decided.size)
      ? ''
      : `the learners stay at slots ${slots.join(', ')}`;
  });
}

function verify(world: World, workload: Workload): void {
  const [items = [], ...others] = world.learners.map(({ name }) => world.machine(name).items);
  if (others.some((other) => other.join() !== items.join()))
    throw new Violation('agreement: the learners end with different lists');
  if (items.length === 0) throw new Violation('progress: nothing was decided');
  workload.history.check(items, world.clock.nowMs);
}

/** `obstacle` says what is still wrong, or nothing. */
function expectWithin(world: World, limitMs: number, obstacle: () => string): void {
  for (let waitedMs = 0; obstacle() !== ''; waitedMs += STEP_MS) {
    if (waitedMs >= limitMs) throw new Violation(`progress: ${obstacle()}`);
    world.clock.run(STEP_MS);
  }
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
    case 'collision':
    case 'changing-epoch':
    case 'register-round':
    case 'learned-by-value-rule':
    case 'dropped-duplicate':
    case 'reordered':
    case 'snapshot-wanted':
    case 'trimmed':
      return event.kind;
    default:
      return undefined;
  }
}
