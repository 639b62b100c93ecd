import { messageOf } from '../../../../../lib/runtime/rpc-error.js';
import { awaitingRestoreError } from '../../../database/control/control.js';
import type { ClientContext } from '../../port/context.js';
import { describeAlarm } from '../alarms.js';
import { seriesOf } from '../maintenance-service.js';
import { jsonPage, type Page } from './http-replies.js';

const BARRIER_TIMEOUT_MS = 1000;

/** Says what is wrong, or nothing. */
type Check = (context: ClientContext) => string | Promise<string>;

const passes: Check = () => '';

/** Under etcd's names, by which probes leave one out or ask for it alone. */
const CHECKS: Record<'livez' | 'readyz', Record<string, Check>> = {
  // Whoever fails this is restarted, which mends nothing in a learner that can answer.
  livez: { serializable_read: passes },
  readyz: {
    data_corruption: (context) => alarmBesides(context, ['NOSPACE']),
    serializable_read: whyNoStaleRead,
    linearizable_read: whyNoLinearizableRead,
    // etcd's learners are members that serve no writes yet. Synod has none such.
    non_learner: passes,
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
  if (path === '/health') {
    let reason = context.replica.refusal || alarmBesides(context, query.getAll('exclude'));
    if (query.get('serializable') !== 'true') reason ||= await whyNoLinearizableRead(context);
    return jsonPage(reason === '' ? 200 : 503, { health: String(reason === ''), reason });
  }
  const [, probe, only] = /^\/(livez|readyz)(?:\/(\w+))?$/.exec(path) ?? [];
  if (probe !== 'livez' && probe !== 'readyz') return undefined;
  const excluded = query.getAll('exclude');
  const checks = Object.entries(CHECKS[probe]).filter(([name]) => (only ? name === only : !excluded.includes(name)));
  return only && checks.length === 0 ? undefined : runChecks(context, checks, query.has('verbose'));
}

async function runChecks(context: ClientContext, checks: [string, Check][], verbose: boolean): Promise<Page> {
  const type = 'text/plain; charset=utf-8';
  let report = '';
  let failed = false;
  for (const [name, check] of checks) {
    const problem = await check(context);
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

function whyNoStaleRead({ replica, database }: ClientContext): string {
  if (database.awaitsRestore) return awaitingRestoreError().message;
  return database.incompleteness?.message ?? replica.refusal;
}

async function whyNoLinearizableRead({ replica }: ClientContext): Promise<string> {
  return replica.hasLeader ? replica.barrier(BARRIER_TIMEOUT_MS).then(() => '', messageOf) : 'no leader';
}
