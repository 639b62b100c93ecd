import { databaseScenarioFor, simulateDatabase } from '../../tools/sim/database/run.js';
import { simulate } from '../../tools/sim/run.js';
import { type Overrides, scenarioFor } from '../../tools/sim/scenario.js';
import { CommandError, EXIT } from '../exit.js';
import { formatTable, note, Progress, print, printJson } from '../output.js';

export interface SimFlags extends Overrides {
  seed: number;
  runs: number;
  database?: boolean;
  keepGoing?: boolean;
  trace?: boolean;
  json?: boolean;
}

interface Failure {
  seed: number;
  violation: string;
}

interface Summary {
  runs: number;
  slots: number;
  acknowledged: number;
  simulatedSeconds: number;
  /** By fault, branch of the protocol, or size of cluster: in how many runs it occurred. */
  reached: Record<string, number>;
  /** The first of `failures`. */
  failure?: Failure;
  failures: Failure[];
}

export function runSim(flags: SimFlags): void {
  const summary: Summary = { runs: 0, slots: 0, acknowledged: 0, simulatedSeconds: 0, reached: {}, failures: [] };
  const progress = new Progress();
  for (let seed = flags.seed; summary.runs < flags.runs && (flags.keepGoing || !summary.failure); seed++) {
    const scenario = (flags.database ? databaseScenarioFor : scenarioFor)(seed, flags);
    const trace = flags.trace ? (flags.json ? note : print) : undefined;
    trace?.(JSON.stringify(scenario));
    const report = (flags.database ? simulateDatabase : simulate)(scenario, trace);
    summary.runs++;
    summary.slots += report.slots;
    summary.acknowledged += report.acknowledged;
    summary.simulatedSeconds += report.simulatedMs / 1000;
    for (const what of [...Object.keys(report.reached), `acceptors-${scenario.acceptors}`]) {
      summary.reached[what] = (summary.reached[what] ?? 0) + 1;
    }
    if (report.violation) summary.failures.push({ seed, violation: report.violation });
    summary.failure = summary.failures[0];
    progress.update(`${summary.runs} of ${flags.runs} runs`);
  }
  progress.done();
  if (flags.json) printJson(summary);
  else printSummary(summary);
  if (!summary.failure) return;
  const fixed = (['acceptors', 'mode'] as const)
    .map((name) => (flags[name] ? ` --${name} ${flags[name]}` : ''))
    .join('');
  const { seed, violation } = summary.failure;
  throw new CommandError(
    `seed ${seed} fails: ${violation}\nReplay it with: synod sim --seed ${seed}${fixed}${flags.database ? ' --database' : ''} --trace`,
    EXIT.no,
  );
}

function printSummary({ runs, slots, acknowledged, simulatedSeconds, reached, failures }: Summary): void {
  print(formatTable([['REACHED', 'RUNS'], ...Object.entries(reached).sort(([a], [b]) => a.localeCompare(b))]));
  const rows = failures.map(({ seed, violation }) => [seed, violation.split('\n')[0] ?? '']);
  if (rows.length > 0) print(`\n${formatTable([['SEED', 'FAILURE'], ...rows])}`);
  const totals = `${slots} slots and ${acknowledged} answered calls in ${Math.round(simulatedSeconds)} simulated seconds`;
  print(`\n${runs - failures.length} of ${runs} runs passed: ${totals}`);
}
