import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '../../client/client.js';
import { SynodError } from '../../client/errors.js';
import type { RecoveryReport, Remains } from '../../client/recovery.js';
import { type ClientFlags, withClient } from '../connect.js';
import { CommandError, EXIT } from '../exit.js';
import { formatTable, note, Progress, print, printable, printJson } from '../output.js';

/** The recovery itself may take long, and finding a learner must not. */
const REACH_MS = 5000;
const SETTLE_MS = 10_000;

export function recover(flags: ClientFlags & { yes?: boolean; dryRun?: boolean }): Promise<void> {
  return withClient(flags, async (client) => {
    await client.status({ timeoutMs: Math.min(flags.timeout, REACH_MS) });
    const plan = await showing('Looking at what is left...', client.recovery.plan());
    if (flags.json && flags.dryRun) return printJson(plan);
    (flags.json ? note : print)(describe(plan));
    if (flags.dryRun) return;
    if (!flags.yes && !(await isConfirmed())) {
      throw new CommandError('Nothing was changed. To go on, answer "yes" or give --yes.', EXIT.no);
    }
    const done = await showing('Recovering...', client.recovery.run(plan)).catch(explainDoubt);
    const isHealthy = await showing('Waiting for the other processes...', becomesHealthy(client));
    if (flags.json) return printJson({ ...done, healthy: isHealthy });
    print(`\nRecovered ${done.lastSlot} slots as cluster ${printable(done.clusterId)}.`);
    print(
      isHealthy
        ? 'It is healthy. Take a backup now.'
        : 'It is not healthy yet: follow it with `synod status`, and then take a backup.',
    );
  });
}

function explainDoubt(error: unknown): never {
  if (!(error instanceof SynodError) || error.outcome !== 'unknown') throw error;
  const advice =
    'The recovery may have been made. Start the learner that was asked, and see `synod status` there before anything else.';
  throw new CommandError(`${error.message}\n${advice}`, EXIT.unknown);
}

function describe(plan: RecoveryReport): string {
  const { acceptors, learners, learner, learnerSlot, lastSlot, unusedSlots, registers, members } = plan;
  const rows = [
    ['NAME', 'ROLE', 'FOUND'],
    ...acceptors.map((each) => [each.name, 'acceptor', found(each, 'votes up to')]),
    ...learners.map((each) => [each.name, 'learner', found(each, 'the state at')]),
  ];
  const silent = (some: Remains[]): string => namesOf(some.filter(({ holding }) => holding === 'unknown'));
  const dropped = namesOf(acceptors.filter(({ name }) => !members.includes(name)));
  const lines = [
    'The new cluster keeps:',
    learner && `  - the state of ${learner}, up to slot ${learnerSlot}`,
    lastSlot > learnerSlot && `  - slots ${learnerSlot + 1} to ${lastSlot}, from the acceptors' votes`,
    registers > 0 && `  - registers that acceptors still hold: ${registers}`,
    'It may lack:',
    `  - writes after slot ${lastSlot}, and recent registers, that only the lost acceptors had`,
    unusedSlots > 0 && `  - ${unusedSlots} later slots that have votes, but cannot be applied in order`,
    silent(learners) && `  - whatever more is at ${silent(learners)}. If that can be started, start it first`,
    `Its acceptors will be ${members.join(', ')}.`,
    dropped && `Add ${dropped} later with \`synod members add\`.`,
    silent(acceptors) && `If ${silent(acceptors)} only cannot be reached, mend that instead: nothing is lost then.`,
    plan.lostLevel === 1 &&
      silent(acceptors) &&
      `Never start ${silent(acceptors)} on Synod 1.0.0 again: it would not hear of this.`,
    'No data is erased. Revisions jump ahead, and clients that were ahead of this state get an error.',
  ];
  const text = lines.flatMap((line) => (line ? printable(line) : [])).join('\n');
  return `Cluster ${printable(plan.lostClusterId)} has no quorum of acceptors.\n\n${formatTable(rows)}\n\n${text}`;
}

function found({ holding, slot }: Remains, what: string): string {
  if (holding === 'data') return `${what} slot ${slot}`;
  return { nothing: 'an empty disk', 'another-cluster': "another cluster's data", unknown: 'no answer' }[holding];
}

function namesOf(some: Remains[]): string {
  return some.map(({ name }) => name).join(', ');
}

async function isConfirmed(): Promise<boolean> {
  process.stderr.write('\nRecover? Type yes: ');
  for await (const line of createInterface({ input: process.stdin })) return /^y(es)?$/i.test(line.trim());
  note('');
  return false;
}

async function becomesHealthy(client: Client): Promise<boolean> {
  for (const untilMs = performance.now() + SETTLE_MS; performance.now() < untilMs; await sleep(200)) {
    const status = await client.status({ timeoutMs: 1000 }).catch(() => undefined);
    if (status?.healthy) return true;
  }
  return false;
}

async function showing<T>(text: string, work: Promise<T>): Promise<T> {
  const progress = new Progress();
  const timer = setInterval(() => progress.update(text), 500);
  try {
    return await work;
  } finally {
    clearInterval(timer);
    progress.done();
  }
}
