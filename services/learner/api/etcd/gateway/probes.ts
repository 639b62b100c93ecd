import type { Obstacle, ObstacleKind } from '../../../../../lib/runtime/readiness.js';
import { messageOf } from '../../../../../lib/runtime/rpc-error.js';
import type { ClientContext } from '../../port/context.js';
import { describeAlarm } from '../alarms.js';
import { seriesOf } from '../maintenance-service.js';
import { jsonPage, type Page } from './http-replies.js';

const BARRIER_TIMEOUT_MS = 1000;

/** What fails each check. They have etcd's names, by which probes leave one out or ask for it alone. */
const CHECKS: Record<'livez' | 'readyz', Record<string, ObstacleKind[]>> = {
  // Whoever fails this is restarted, which mends nothing in a learner that can answer.
  livez: { serializable_read: [] },
  readyz: {
    data_corruption: ['corruption'],
    serializable_read: ['no-state', 'restore'],
    linearizable_read: ['consensus'],
    // etcd's learners are members that serve no writes yet.
    non_learner: ['life-cycle'],
  },
};

/** The pages that tools fetch from an etcd without calling its API. Nothing for any other path. */
export async function answerProbe(
  context: ClientContext,
  path: string,
  query: URLSearchParams,
): Promise<Page | undefined> {
  const { registry, settings } = context;
  if (path === '/metrics') return { httpStatus: 200, type: registry.contentType, text: await registry.metrics() };
  if (path === '/version') {
    const series = seriesOf(settings.etcdVersion);
    return jsonPage(200, { etcdserver: settings.etcdVersion, etcdcluster: series, storage: series });
  }
  // It also serves as a probe of liveness, so a restore or a warm-up must not fail it.
  if (path === '/health') {
    let reason = context.replica.refusal || alarmBesides(context, query.getAll('exclude'));
    if (query.get('serializable') !== 'true') reason ||= await whyNoRead(context);
    return jsonPage(reason === '' ? 200 : 503, { health: String(reason === ''), reason });
  }
  const [, probe, only] = /^\/(livez|readyz)(?:\/(\w+))?$/.exec(path) ?? [];
  if (probe !== 'livez' && probe !== 'readyz') return undefined;
  const excluded = query.getAll('exclude');
  const checks = Object.entries(CHECKS[probe]).filter(([name]) => (only ? name === only : !excluded.includes(name)));
  return only && checks.length === 0 ? undefined : runChecks(context.obstacles(), checks, query.has('verbose'));
}

function runChecks(obstacles: Obstacle[], checks: [string, ObstacleKind[]][], verbose: boolean): Page {
  const type = 'text/plain; charset=utf-8';
  let report = '';
  let failed = false;
  for (const [name, kinds] of checks) {
    const problem = obstacles.find(({ kind }) => kinds.includes(kind))?.reason ?? '';
    report += problem === '' ? `[+]${name} ok\n` : `[-]${name} failed: ${problem}\n`;
    failed ||= problem !== '';
  }
  return failed
    ? { httpStatus: 503, type, text: report }
    : { httpStatus: 200, type, text: `${verbose ? report : ''}ok\n` };
}

function alarmBesides({ database }: ClientContext, excluded: string[]): string {
  const alarms = database.alarms().map(describeAlarm);
  return alarms.find((text) => !excluded.some((kind) => text.includes(`alarm:${kind} `))) ?? '';
}

async function whyNoRead({ replica }: ClientContext): Promise<string> {
  return replica.whyHindered || replica.barrier(BARRIER_TIMEOUT_MS).then(() => '', messageOf);
}
