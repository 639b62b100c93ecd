import { statSync } from 'node:fs';
import { dirname } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Learners } from '../../client/transport/learners.js';
import type { BackupResponse__Output } from '../../generated/public/synod/v1/BackupResponse.js';
import { publicMethod } from '../../lib/public/protos.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { encodeBackup } from '../../services/learner/database/copies/backup-file.js';
import { copyContents } from '../../services/learner/database/copies/parts.js';
import { confirmBackup } from '../backups/confirm.js';
import { type Destination, openDestination } from '../backups/destination.js';
import { STANDARD_STREAM } from '../backups/input.js';
import { type Answer, type Heard, isSuspect, nameOf, rankLearners, slotOf } from '../backups/stale.js';
import { describeBackup } from '../backups/summary.js';
import { type Attempt, askStatus, logIn, transfer, whyCallFailed } from '../backups/transfer.js';
import { clientOptionsOf } from '../connect.js';
import { CommandError, EXIT } from '../exit.js';
import { formatBytes, note, Progress, print, printable, toJson } from '../output.js';
import { likelyMistakes } from '../reaching.js';
import type { BackupFlags } from './backup-flags.js';

const method = publicMethod<object, BackupResponse__Output>('synod.v1.ClusterService/Backup');
/** A learner that is down should not hold up the saving of the others for a whole --timeout. */
const STATUS_TIMEOUT_MS = 10_000;
const WITHOUT_QUORUM = '`synod backup FILE --stale` saves what a learner holds, and needs no quorum.';

/** Of a backup that was taken without a quorum. */
interface Origin {
  /** A learner's name, or its folder. */
  source: string;
  clusterId: string;
  slot: number;
  /** What it may lack. */
  warnings: string[];
}

export async function backUp(file: string, flags: BackupFlags): Promise<void> {
  if (flags.data !== undefined && file !== STANDARD_STREAM) checkOutside(file, flags.data);
  const destination = openDestination(file, flags.force === true);
  let origin: Origin | undefined;
  if (flags.data !== undefined) origin = await saveFolder(flags.data, destination);
  else if (flags.stale) origin = await saveNewest(flags, destination);
  else await transfer(flags, (attempt) => download(destination, false, attempt), WITHOUT_QUORUM);
  const summary = await destination.finish();
  if (origin === undefined) await confirmBackup(flags);

  const [say, name] = file === STANDARD_STREAM ? [note, 'to standard output'] : [print, file];
  const from = origin ? `, from ${origin.source} at slot ${origin.slot} of cluster ${origin.clusterId}` : '';
  if (flags.json) say(toJson({ file, ...summary, ...origin }));
  else say(printable(`Saved and verified ${name} (${describeBackup(summary)})${from}`));
  if (!flags.json) for (const warning of origin?.warnings ?? []) note(printable(warning));
}

function checkOutside(file: string, folder: string): void {
  const [parent, data] = [dirname(file), folder].map((path) => statSync(path, { throwIfNoEntry: false }));
  if (parent === undefined || parent.dev !== data?.dev || parent.ino !== data.ino) return;
  throw new CommandError(`${file} is in the folder that it is to save: name a file elsewhere, or -`, EXIT.usage);
}

function mayLack(slot: number): string {
  return `It may lack acknowledged writes after slot ${slot}, and lacks the registers written since its epoch began, which only the acceptors hold.`;
}

async function saveFolder(folder: string, destination: Destination): Promise<Origin> {
  // Only this way of saving needs SQLite.
  const { openStoppedLearner } = await import('../../services/learner/stopped-learner.js');
  const { machine, membership, writtenAt, close } = openStoppedLearner(folder);
  const progress = new Progress();
  try {
    const slot = machine.storedSlot;
    if (membership === undefined || slot === 0)
      throw new CommandError(`the learner in ${folder} is blank: it stored nothing`);
    if (machine.control.restore !== undefined) {
      throw new CommandError(
        `the learner in ${folder} stopped in the middle of a restore: use the file that was being restored`,
      );
    }
    const { parts, estimatedBytes, format } = copyContents(machine.contents);
    async function* pieces(): AsyncGenerator<Buffer> {
      let bytes = 0;
      for (const piece of encodeBackup(parts, format)) {
        yield piece;
        bytes += piece.length;
        progress.update(saved(bytes, estimatedBytes));
        // For signals.
        await nextTurn();
      }
    }
    await destination.write(pieces());
    const warnings = [
      mayLack(slot),
      `The folder was last written at ${writtenAt.toISOString()}. Another learner's may hold more.`,
    ];
    return { source: folder, clusterId: membership.clusterId, slot, warnings };
  } finally {
    progress.done();
    close();
  }
}

/** If the newest cannot be saved it fails, so that an older state never passes for the newest. */
async function saveNewest(flags: BackupFlags, destination: Destination): Promise<Origin> {
  const answers = await Promise.all(flags.endpoints.map((endpoint) => ask(endpoint, flags)));
  const problems = answers.flatMap((answer) => ('problem' in answer ? answer.problem : []));
  if (problems.length === answers.length)
    for (const line of likelyMistakes(flags, problems.join())) note(printable(line));
  const { ranked, remarks } = rankLearners(answers);
  const newest = ranked[0] as Heard;
  const equals = ranked.filter((heard) => slotOf(heard) === slotOf(newest));
  const endpoints = equals.map(({ endpoint }) => endpoint);
  const chosen = await transfer({ ...flags, endpoints }, async (attempt) => {
    // Asked again on this connection, since an endpoint may stand for several learners.
    const heard = { endpoint: attempt.endpoint, status: await askStatus(attempt) };
    if (heard.status.cluster_id !== newest.status.cluster_id || slotOf(heard) < slotOf(newest)) {
      throw new CommandError(`${attempt.endpoint} leads to another learner this time: list each learner's own address`);
    }
    await download(destination, true, attempt);
    return heard;
  });
  const { learner, cluster_id } = chosen.status;
  const warnings = [
    mayLack(slotOf(chosen)),
    ...(isSuspect(chosen) ? [`${learner} has an alarm for corruption: save another learner as well`] : []),
    ...ranked
      .filter((heard) => !equals.includes(heard))
      .map((heard) => `${nameOf(heard)} is older, at slot ${slotOf(heard)}`),
    ...remarks,
  ];
  return { source: learner, clusterId: cluster_id, slot: slotOf(chosen), warnings };
}

async function ask(endpoint: string, flags: BackupFlags): Promise<Answer> {
  const learners = new Learners(clientOptionsOf({ ...flags, endpoints: [endpoint] }));
  const stalled = AbortSignal.timeout(Math.min(flags.timeout, STATUS_TIMEOUT_MS));
  try {
    await logIn(learners, stalled);
    const link = learners.current();
    const askNow = (): ReturnType<typeof askStatus> => askStatus({ channel: learners.current().channel, stalled });
    // A link is retired if another connection to the endpoint is made before its own.
    return { endpoint, status: await askNow().catch((error) => (link.retired ? askNow() : Promise.reject(error))) };
  } catch (error) {
    return { endpoint, problem: stalled.aborted ? 'timed out' : (whyCallFailed(error, stalled) ?? messageOf(error)) };
  } finally {
    learners.close();
  }
}

async function download(
  destination: Destination,
  stale: boolean,
  { channel, stalled, advance }: Attempt,
): Promise<void> {
  const { path, requestSerialize, responseDeserialize } = method;
  const call = channel.makeServerStreamRequest(path, requestSerialize, responseDeserialize, { stale });
  stalled.addEventListener('abort', () => call.cancel());
  async function* pieces(): AsyncGenerator<Buffer> {
    let bytes = 0;
    for await (const { data, estimated_bytes } of call as AsyncIterable<BackupResponse__Output>) {
      bytes += data.length;
      advance(saved(bytes, Number(estimated_bytes)));
      yield data;
    }
  }
  await destination.write(pieces());
}

function saved(bytes: number, estimatedBytes: number): string {
  return `Saved ${formatBytes(bytes)} of about ${formatBytes(Math.max(bytes, estimatedBytes))}`;
}
