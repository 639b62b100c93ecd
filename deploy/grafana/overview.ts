import { type DashboardBuilder, RowBuilder } from '@grafana/grafana-foundation-sdk/dashboard';
import { eventLoopLag, lines, number, of, quantile, rate, synodDashboard, word } from './panels.js';

const REQUESTS = 'synod_request_duration_seconds';
const neededVoters = `max(${of('synod_quorum_size', 'kind=~"phase1|classic"')})`;
const liveVoters = `max(${of('synod_live_voters')})`;
const reached = `max by (peer) (${of('synod_peer_up')})`;

const health = [
  word('Leader', 'The proposer that leads.', `${of('synod_is_leader')} == 1`, 'process').noValue('none'),
  word('Mode', 'How slots are decided: classic, fast, or auto.', `max by (mode) (${of('synod_mode')}) == 1`, 'mode'),
  number(
    { title: 'Spare voters', description: 'How many more acceptors may fail before writes stop.', unit: 'short' },
    `${liveVoters} - ${neededVoters}`,
    'red',
    [
      { value: 0, color: 'orange' },
      { value: 1, color: 'green' },
    ],
  ),
  number(
    {
      title: 'Processes down',
      description: 'Processes that no peer reaches, such as Pending pods, or that cannot be scraped.',
      unit: 'short',
    },
    `max(label_replace(sum(1 - ${reached}), "by", "peers", "", "") or sum(1 - ${of('up')}))`,
    'green',
    [{ value: 1, color: 'orange' }],
  ),
  number(
    { title: 'Alarms', description: 'Raised alarms, such as a full disk or learners that differ.', unit: 'short' },
    `sum(max by (kind) (${of('synod_alarm')}))`,
    'green',
    [{ value: 1, color: 'red' }],
  ),
  number(
    { title: 'Requests', description: 'Over all learners. A batch counts once.', unit: 'ops' },
    `sum(${rate(`${REQUESTS}_count`)})`,
  ),
  number({ title: 'p50', description: 'Half of all requests are faster.', unit: 's' }, quantile(0.5, REQUESTS)),
  number(
    { title: 'p99', description: 'One request in a hundred is slower.', unit: 's' },
    quantile(0.99, REQUESTS),
    'green',
    [
      { value: 0.1, color: 'orange' },
      { value: 0.5, color: 'red' },
    ],
  ),
];

const clients = [
  lines(
    { title: 'Request latency', description: 'From arrival at a learner to the reply.', unit: 's' },
    { p50: quantile(0.5, REQUESTS), p99: quantile(0.99, REQUESTS) },
  ),
  lines(
    { title: 'Requests by operation', description: 'Over all learners. A batch counts once.', unit: 'ops' },
    { '{{operation}}': `sum by (operation) (${rate(`${REQUESTS}_count`)})` },
  ),
  lines(
    { title: 'Errors by code', description: "Failed requests, the clients' own mistakes included.", unit: 'ops' },
    { '{{code}}': `sum by (code) (${rate('synod_request_errors_total')})` },
  ),
];

const consensus = [
  lines(
    { title: 'Voters', description: 'Acceptors that answer, against the sizes of the quorums.', unit: 'short' },
    {
      live: liveVoters,
      members: `max(${of('synod_voters')})`,
      '{{kind}} quorum': `max by (kind) (${of('synod_quorum_size')})`,
    },
  ).decimals(0),
  lines(
    { title: 'Slots by path', description: 'How slots are decided, and how often fast rounds collide.', unit: 'ops' },
    {
      '{{path}}': `max by (path) (${rate('synod_slots_decided_total')})`,
      collisions: `sum(${rate('synod_collisions_total')})`,
    },
  ),
  lines(
    { title: 'Elections', description: 'Elections in the last minute. A healthy cluster has none.', unit: 'short' },
    { '{{process}}': `round(increase(${of('synod_elections_total')}[1m]))` },
  ).decimals(0),
  lines(
    { title: 'Spare disks', description: 'How many more disks may be lost without losing data.', unit: 'short' },
    { '{{kind}}': `max by (kind) (${of('synod_spare_disks')})` },
  )
    .decimals(0)
    .span(12),
  lines(
    { title: 'Feature level', description: 'It rises once every process supports the next.', unit: 'short' },
    { '{{process}}': of('synod_level') },
  )
    .decimals(0)
    .span(12),
];

const processes = [
  lines(
    { title: 'Learner lag', description: 'Slots that a learner knows of and has not applied.', unit: 'short' },
    { '{{process}}': of('synod_learner_lag_slots') },
  ),
  lines(
    { title: 'Disk', description: "Each process's stored data.", unit: 'bytes' },
    { '{{process}}': of('synod_disk_bytes') },
  ),
  lines(
    { title: 'Quota used', description: 'At 100%, writes that need more room are refused.', unit: 'percentunit' },
    { '{{store}}': `max by (store) (${of('synod_quota_used_bytes')} / ${of('synod_quota_bytes')})` },
  ),
  eventLoopLag(),
  lines(
    { title: 'Memory', description: 'Resident memory.', unit: 'bytes' },
    { '{{process}}': of('process_resident_memory_bytes') },
  ),
  lines(
    { title: 'CPU', description: 'A process does its work on one core, so 100% is its limit.', unit: 'percentunit' },
    { '{{process}}': rate('process_cpu_seconds_total') },
  ),
  lines(
    {
      title: 'Missing processes',
      description: '1 for a listed process that no peer reaches, such as a Pending pod.',
      unit: 'short',
    },
    { '{{peer}}': `1 - ${reached}` },
  )
    .decimals(0)
    .span(6),
  lines(
    { title: 'Free disk', description: 'Of the file system that holds the data folder.', unit: 'percentunit' },
    { '{{process}}': `${of('synod_disk_free_bytes')} / ${of('synod_disk_size_bytes')}` },
  ).span(6),
  lines(
    { title: 'Versions', description: 'How many processes run each. Release 1.0.0 is not shown.', unit: 'short' },
    { '{{version}}': `count by (version) (${of('synod_build_info')})` },
  )
    .decimals(0)
    .span(6),
  lines(
    { title: 'Certificates', description: 'Time until the first of each kind expires. Empty without TLS.', unit: 's' },
    { '{{port}} {{kind}}': `min by (port, kind) (${of('synod_certificate_expiry_timestamp_seconds')}) - time()` },
  ).span(6),
];

/** Answers "is it healthy, and how slow?". */
export function overview(): DashboardBuilder {
  const board = synodDashboard('synod-overview', 'Synod: overview');
  const rows = { Health: health, Clients: clients, Consensus: consensus, Processes: processes };
  for (const [title, panels] of Object.entries(rows)) {
    board.withRow(new RowBuilder(title));
    for (const panel of panels) board.withPanel(panel);
  }
  return board;
}
