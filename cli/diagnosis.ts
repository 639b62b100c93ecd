import type { Alarm, ClusterStatus, ProcessStatus } from '../client/cluster.js';
import { adviceFor } from './advice.js';

/** Something that is wrong with a cluster, and what to do about it. */
export interface Finding {
  cause: string;
  next: string;
}

const WAIT = 'This passes by itself. Run `synod status` again in a few seconds, and read its log if nothing moves.';

/** The worst first. A status that is not healthy has at least one. It reads the status of any release. */
export function diagnose(status: ClusterStatus): Finding[] {
  const { problem, processes, alarms, storage } = status;
  const down = processes.filter(({ up }) => !up);
  const findings: Finding[] = [];
  // Release 1.0.0 names no problem.
  const cause = problem || (status.leader === '' ? 'no leader: no proposer is up and in reach of a quorum' : '');
  if (cause !== '') findings.push({ cause, next: nextWhenStopped(cause, status) });
  findings.push(...alarms.map((alarm) => explainAlarm(alarm, status)));
  const blamed = cause === '' ? [] : blockers(status);
  const alsoDown = down.filter((each) => !blamed.includes(each));
  if (alsoDown.length > 0) findings.push(explainAbsence(alsoDown, status));
  // Without a leader everybody waits, which says nothing new.
  if (cause === '') {
    const isAlarmed = ({ name }: ProcessStatus): boolean => alarms.some(({ learner }) => learner === name);
    findings.push(
      ...processes
        .filter((each) => each.up && !each.working && !isAlarmed(each))
        .map((each) => explainIdleness(each, status)),
    );
  }
  if (storage.restoring) {
    const next = 'Wait for it. If it has stopped, run `synod restore FILE` again.';
    findings.push({ cause: 'a restore has begun and not finished, so clients are refused', next });
  }
  return findings;
}

/** The processes whose absence stops the cluster: acceptors if too few vote, and otherwise proposers. */
function blockers({ processes, quorums }: ClusterStatus): ProcessStatus[] {
  const voters = processes.filter(({ role, working }) => role === 'acceptor' && working).length;
  const needed = Math.max(quorums.phase1, quorums.classic);
  if (needed === 0) return processes.filter(({ up }) => !up);
  return processes.filter(({ role, up }) => !up && role === (voters < needed ? 'acceptor' : 'proposer'));
}

function nextWhenStopped(cause: string, status: ClusterStatus): string {
  const named = commandIn(cause);
  if (named !== undefined) return named;
  const missing = blockers(status);
  if (missing.length === 0) return mendingOf(cause, status);
  const mayBeLost = status.clusterId !== '' && missing[0]?.role === 'acceptor';
  const ifLost = ' If their disks are gone for good, `synod recover --dry-run` shows what is left.';
  return adviceFor(status).bringBack(missing) + (mayBeLost ? ifLost : '');
}

/** A learner's own words may name the command, with conditions that must be read first. */
function commandIn(cause: string): string | undefined {
  const [command] = /`synod [^`]+`/.exec(cause) ?? [];
  return command && `Read the problem above in full. It says when to run ${command}.`;
}

function mendingOf(cause: string, status: ClusterStatus): string {
  if (/upgrade it|restart it/.test(cause)) return 'Do what the problem above says, and then run `synod status` again.';
  if (/another cluster/.test(cause)) {
    return adviceFor(status).leaveOtherCluster;
  }
  return WAIT;
}

function explainAbsence(down: ProcessStatus[], status: ClusterStatus): Finding {
  const voter = down.find(({ role }) => role === 'acceptor');
  const advice = adviceFor(status);
  const cause = down.map(({ name, address, problem }) => `${name} at ${address} is down: ${problem}`).join('; ');
  return {
    cause,
    next: advice.bringBack(down) + (voter && status.leader ? ` ${advice.replaceAcceptor(voter.name)}` : ''),
  };
}

function explainIdleness({ name, problem }: ProcessStatus, status: ClusterStatus): Finding {
  const cause = /^[a-z]+s /.test(problem) ? `${name} ${problem}` : `${name}: ${problem}`;
  return { cause, next: commandIn(problem) ?? mendingOf(problem, status) };
}

function explainAlarm({ kind, learner, reason }: Alarm, status: ClusterStatus): Finding {
  const cause = `${kind} alarm${learner && ` on ${learner}`}: ${reason}`;
  if (kind === 'corrupt') {
    const save = 'Save each learner with `synod backup FILE --stale --endpoints ADDRESS`.';
    const mend = reason.includes('raised by a client')
      ? 'If the data is sound, end the alarm with `etcdctl alarm disarm`.'
      : `Once you know that another is sound, ${adviceFor(status).replaceDisk}.`;
    return { cause, next: `${save} ${mend}` };
  }
  const ownDisk = learner === '' ? '' : `Free some of ${learner}'s disk, or make it larger. `;
  return { cause, next: `${ownDisk}Run \`synod space\` to see what takes the room.` };
}
