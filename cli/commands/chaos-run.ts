import { randomInt } from 'node:crypto';
import { accessSync, constants, existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import type { ClientOptions } from '../../client/options.js';
import { PRIVATE_FILE } from '../../lib/runtime/files.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { checkHistory, type Judgement } from '../../tools/chaos/check/check.js';
import { removeContents, withClient } from '../../tools/chaos/contents.js';
import { ACTIONS } from '../../tools/chaos/faults.js';
import { type History, loadHistory, saveHistory } from '../../tools/chaos/history.js';
import { renderReport } from '../../tools/chaos/report/report.js';
import { type Plan, Run } from '../../tools/chaos/run.js';
import { formatMs, type Summary, summarize } from '../../tools/chaos/summary.js';
import { findKubernetesTarget } from '../../tools/chaos/targets/kubernetes.js';
import { apiAccess, KubernetesApi } from '../../tools/chaos/targets/kubernetes-api.js';
import { startLocalTarget } from '../../tools/chaos/targets/local.js';
import type { Target } from '../../tools/chaos/targets/target.js';
import { clientOptionsOf } from '../connect.js';
import { CommandError, EXIT } from '../exit.js';
import { note, Progress, print, printable, printJson } from '../output.js';
import { type ChaosFlags, DEFAULT_REPORT } from './chaos-flags.js';
import { layoutOf } from './layout.js';

const FINDINGS_SHOWN = 10;
const CLEAN_UP_TIMEOUT_MS = 10_000;
const EXIT_OF_VERDICT = { pass: EXIT.ok, violation: EXIT.no, inconclusive: EXIT.failed };

export async function runChaos(flags: ChaosFlags): Promise<void> {
  const { report = DEFAULT_REPORT, check: historyFile = flags.history } = flags;
  checkWritable('--report', report);
  if (historyFile !== undefined && resolve(historyFile) === resolve(report))
    throw new CommandError(`the report would replace the history in ${report}: give another --report`, EXIT.usage);
  if (flags.check !== undefined) return void conclude(loadHistory(flags.check), flags);
  if (flags.history !== undefined) checkWritable('--history', flags.history);

  const plan = planOf(flags);
  const { tls, user, password } = flags.target === 'local' ? ({} as ClientOptions) : clientOptionsOf(flags);
  // The first signal ends the run and cleans up, and the second ends the process.
  const interrupted = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => interrupted.abort());
  const target = await openTarget(flags);
  const progress = new Progress();
  const run = new Run(target, plan, { tls, user, password, timeoutMs: flags.timeout }, (line) => {
    progress.done();
    note(printable(line));
  });
  const ticker = setInterval(() => progress.update(describeProgress(run)), 250);
  let keep = false;
  try {
    const history = await run.perform(interrupted.signal).finally(() => {
      clearInterval(ticker);
      progress.done();
    });
    if (flags.history !== undefined) saveHistory(flags.history, history);
    keep = conclude(history, flags) !== 'pass';
  } catch (error) {
    throw interrupted.signal.aborted ? new CommandError('interrupted, so nothing was checked') : error;
  } finally {
    if (flags.target === 'kubernetes') await removeWhatWasWritten(run, keep);
    const folder = await target.close(keep);
    if (folder !== undefined) note(`The cluster's data and logs are kept in ${folder}`);
  }
  // A dial to a deleted pod's address would hold the process for minutes. The timer itself holds nothing.
  process.stdout.write('', () => setTimeout(() => process.exit(), 200).unref());
}

function planOf(flags: ChaosFlags): Plan {
  const actions = flags.faults ?? (flags.target === 'local' ? ACTIONS : ['stop', 'kill', 'roll']);
  if (flags.target === 'kubernetes' && actions.includes('pause')) {
    throw new CommandError(
      'a pod cannot be paused: with --target kubernetes the faults are stop, kill, wipe and roll',
      EXIT.usage,
    );
  }
  return {
    seed: flags.seed ?? randomInt(1_000_000),
    actions,
    scopes: flags.scopes,
    durationMs: flags.duration,
    faultCount: flags.faultCount ?? Number.POSITIVE_INFINITY,
    intervalMs: flags.interval,
    recoveryTimeoutMs: flags.recoveryTimeout,
    callPauseMs: flags.callPause,
  };
}

function openTarget({ target, namespace, apiServer, endpoints, ...flags }: ChaosFlags): Promise<Target> {
  if (target === 'local') return startLocalTarget({ ...layoutOf(flags), mode: flags.mode });
  if (namespace === undefined) {
    throw new CommandError('--target kubernetes deletes pods, so it needs --namespace to say where', EXIT.usage);
  }
  return findKubernetesTarget(new KubernetesApi(apiAccess(apiServer), namespace), endpoints);
}

/** A long run should not end in finding that its result cannot be saved. */
function checkWritable(flag: string, path: string): void {
  try {
    const existing = statSync(path, { throwIfNoEntry: false });
    if (existing?.isDirectory()) throw new Error('it is a folder');
    accessSync(existing ? path : dirname(resolve(path)), constants.W_OK);
  } catch (error) {
    throw new CommandError(`cannot write ${flag} ${path}: ${messageOf(error)}`, EXIT.usage);
  }
}

function describeProgress({ workload, faults }: Run): string {
  if (workload === undefined) return 'Waiting for the cluster to be healthy';
  const counts = `calls ${workload.calls.length}, errors ${workload.errors}, faults ${faults.length}`;
  return `${Math.round(workload.nowMs() / 1000)} s: ${counts}`;
}

async function removeWhatWasWritten({ workload, connection }: Run, keep: boolean): Promise<void> {
  if (workload === undefined) return;
  if (keep) return note(`The keys and logs are kept under ${workload.prefix}`);
  await withClient({ ...connection, timeoutMs: CLEAN_UP_TIMEOUT_MS }, (client) =>
    removeContents(client, workload.calls),
  ).catch(() => note(`Could not delete the keys and logs under ${workload.prefix}`));
}

function conclude(history: History, flags: ChaosFlags): Judgement['verdict'] {
  const judgement = checkHistory(history);
  const summary = summarize(history);
  const { verdict, findings } = judgement;
  const { json } = flags;
  const html = renderReport(history, judgement, summary);
  const report = flags.report ?? defaultReport(html, flags);
  process.exitCode = EXIT_OF_VERDICT[verdict];
  if (json) {
    const { seed, durationMs } = history;
    printJson({
      verdict,
      seed,
      durationMs,
      longestOutageMs: summary.longestOutage.lengthMs,
      ...summary,
      findings,
      report,
    });
  } else {
    for (const line of verdictLines(history, judgement, summary)) print(printable(line));
  }
  writeFileSync(report, html, PRIVATE_FILE);
  if (!json) print(`Report: ${printable(report)}`);
  return verdict;
}

/** The report of a run cannot be made again without its history, so a check of some other history leaves it alone. */
function defaultReport(html: string, { check }: ChaosFlags): string {
  const isTaken = check !== undefined && existsSync(DEFAULT_REPORT) && readFileSync(DEFAULT_REPORT, 'utf8') !== html;
  return isTaken ? `${basename(check)}.html` : DEFAULT_REPORT;
}

function verdictLines(
  { faults, durationMs, seed }: History,
  { verdict, findings }: Judgement,
  summary: Summary,
): string[] {
  const { calls, longestOutage } = summary;
  const headline = {
    pass: 'PASS: nothing acknowledged was lost or doubled, reads were linearizable, and the learners agree',
    violation: 'VIOLATION',
    inconclusive: 'INCONCLUSIVE',
  }[verdict];
  const hidden = findings.length - FINDINGS_SHOWN;
  return [
    headline,
    ...findings.slice(0, FINDINGS_SHOWN).map(({ rule, detail }) => `  ${rule}: ${detail}`),
    ...(hidden > 0 ? [`  and ${hidden} more`] : []),
    `Faults: ${faults.length} in ${formatMs(durationMs)}, seed ${seed}`,
    `Calls: ${calls.ok} answered, ${calls.refused} refused, ${calls.unknown} of unknown outcome`,
    `Longest outage: ${formatMs(longestOutage.lengthMs)}${longestOutage.fault ? ` (${longestOutage.fault})` : ''}`,
  ];
}
