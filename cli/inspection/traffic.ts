import type { Client } from '../../client/client.js';
import type { SlowRequest } from '../../client/inspection.js';
import { formatBytes, formatDuration, formatTable, note, print, printable } from '../output.js';
import { cell, describeOrigin, printListing } from './format.js';
import { noteUnheard, type SurveyFlags, survey } from './learners.js';

export async function listClients(client: Client, flags: SurveyFlags): Promise<void> {
  const found = await survey(client, flags, (each) => each.clients({ limit: flags.limit }));
  const clients = found.answers
    .flatMap(({ learner, clients }) => clients.map((each) => ({ learner, ...each })))
    .sort((a, b) => b.receivedBytes + b.sentBytes - a.receivedBytes - a.sentBytes)
    .slice(0, flags.limit);
  const total = found.answers.reduce((sum, answer) => sum + answer.total, 0);
  const rows = clients.map((each) => [
    ...[each.learner, describeOrigin(each), formatDuration(each.connectedMs)],
    ...[each.requests, each.errors, formatDuration(each.requestMs)],
    ...[formatBytes(each.receivedBytes), formatBytes(each.sentBytes), each.openCalls, each.watches, cell(each.agent)],
  ]);
  const heading = 'LEARNER CONNECTION AGE REQUESTS ERRORS TIME IN OUT OPEN WATCHES CLIENT'.split(' ');
  if (flags.json) printListing({ clients, total, unheard: found.unheard });
  else print(formatTable([heading, ...rows]));
  if (total > clients.length) note(`These are the busiest ${clients.length} of ${total} connections.`);
  noteUnheard(found, flags);
}

export async function listSlowRequests(client: Client, flags: SurveyFlags): Promise<void> {
  const found = await survey(client, flags, (each) => each.slowRequests());
  const requests = found.answers
    .flatMap(({ learner, requests }) => requests.map((each) => ({ learner, ...each })))
    .sort((a, b) => Date.parse(a.time) - Date.parse(b.time))
    .slice(-(flags.limit ?? 0));
  const learners = found.answers.map(({ learner, total, thresholdMs }) => ({ learner, total, thresholdMs }));
  if (flags.json) printListing({ requests, learners, unheard: found.unheard });
  else {
    const rows = requests.map((each) => [
      ...[each.time, formatDuration(each.tookMs), each.learner, describeRequest(each), cell(each.subject)],
      ...[each.error || 'OK', describeOrigin(each), cell(each.agent)],
    ]);
    print(formatTable(['ENDED TOOK LEARNER REQUEST NAME RESULT CONNECTION CLIENT'.split(' '), ...rows]));
    for (const { learner, total, thresholdMs } of learners) {
      note(printable(`${learner} has had ${total} of ${formatDuration(thresholdMs)} or more since it started.`));
    }
  }
  noteUnheard(found, flags);
}

function describeRequest({ operation, command, commands }: SlowRequest): string {
  if (command === '') return operation;
  return commands > 1 ? `${command} and ${commands - 1} more` : command;
}
