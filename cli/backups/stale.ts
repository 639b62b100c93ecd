import type { StatusResponse__Output } from '../../generated/public/synod/v1/StatusResponse.js';
import { CommandError } from '../exit.js';

/** What an endpoint said of itself, or why it said nothing. */
export type Answer = Heard | { endpoint: string; problem: string };

export interface Heard {
  endpoint: string;
  status: StatusResponse__Output;
}

/** The learners worth saving, the newest first, and a remark on each of the others. Fails if there is no clear choice. */
export function rankLearners(answers: Answer[]): { ranked: Heard[]; remarks: string[] } {
  const ranked: Heard[] = [];
  const remarks: string[] = [];
  for (const answer of answers) {
    if ('problem' in answer) {
      remarks.push(`${answer.endpoint} did not answer, and may hold more: ${answer.problem}`);
    } else if (answer.status.applied_slot === '0') {
      remarks.push(`${nameOf(answer)} is blank`);
    } else if (answer.status.storage?.restoring) {
      remarks.push(`${nameOf(answer)} is in the middle of a restore`);
    } else {
      ranked.push(answer);
    }
  }
  if (ranked.length === 0) {
    throw new CommandError(
      `no learner that answers has anything to save:\n${remarks.join('\n')}\n` +
        "Check --endpoints. `synod backup FILE --data DIR` reads a stopped learner's folder.",
    );
  }
  // Slots of different clusters cannot be compared.
  if (new Set(ranked.map(({ status }) => status.cluster_id)).size > 1) {
    const lines = ranked.map((heard) => {
      const { cluster_id, storage } = heard.status;
      return `${nameOf(heard)}: cluster ${cluster_id}, revision ${storage?.revision}, ${storage?.keys} keys, ${storage?.logs} logs`;
    });
    throw new CommandError(
      `these learners hold the data of different clusters:\n${lines.join('\n')}\nName only those of one cluster in --endpoints.`,
    );
  }
  // Of two at the same slot, one that is not suspected of damage.
  ranked.sort((a, b) => slotOf(b) - slotOf(a) || Number(isSuspect(a)) - Number(isSuspect(b)));
  return { ranked, remarks: [...remarks, ...unasked(answers, ranked)] };
}

export function nameOf({ endpoint, status }: Heard): string {
  return `${status.learner} (${endpoint})`;
}

export function slotOf({ status }: Heard): number {
  return Number(status.applied_slot);
}

export function isSuspect({ status }: Heard): boolean {
  return status.alarms.some(
    ({ kind, learner }) => kind === 'ALARM_KIND_CORRUPT' && [status.learner, ''].includes(learner),
  );
}

/** The learners that those who answered know of, and that were not heard themselves. */
function unasked(answers: Answer[], ranked: Heard[]): string[] {
  const heard = new Set(answers.flatMap((answer) => ('status' in answer ? [answer.status.learner] : [])));
  const remarks = new Map<string, string>();
  for (const { name, role, up, slot, client_url } of ranked.flatMap(({ status }) => status.processes)) {
    if (role !== 'ROLE_LEARNER' || heard.has(name) || (!up && remarks.has(name))) continue;
    const remark = up
      ? `${name} is up, at slot ${slot}, and was not heard: add ${client_url} to --endpoints`
      : `${name} is down, and its folder may hold more: --data reads it`;
    remarks.set(name, remark);
  }
  return [...remarks.values()];
}
