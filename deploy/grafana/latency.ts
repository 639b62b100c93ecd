import { type DashboardBuilder, RowBuilder } from '@grafana/grafana-foundation-sdk/dashboard';
import { eventLoopLag, heatMap, lines, type PanelText, quantile, synodDashboard } from './panels.js';

interface Stage extends PanelText {
  histogram: string;
  /** The label that tells its lines apart. */
  by: string;
}

/** From the outside in: each stage is part of those before it. */
const STAGES: Stage[] = [
  {
    title: 'Request',
    description: 'From arrival at a learner to the reply.',
    unit: 's',
    histogram: 'synod_request_duration_seconds',
    by: 'operation',
  },
  {
    title: 'Commit',
    description: 'From a learner sending a batch to applying it. Recovered slots had a collision first.',
    unit: 's',
    histogram: 'synod_commit_duration_seconds',
    by: 'path',
  },
  {
    title: 'Read barrier',
    description: 'What a linearizable read waits for: a quorum of acceptors, then the slots that they have voted in.',
    unit: 's',
    histogram: 'synod_barrier_duration_seconds',
    by: 'process',
  },
  {
    title: 'Peer round trip',
    description: "The network and both processes' event loops, by the process that is called.",
    unit: 's',
    histogram: 'synod_peer_round_trip_seconds',
    by: 'peer',
  },
  {
    title: 'Disk sync',
    description: 'One synced commit. Every write waits for this on a quorum of acceptors.',
    unit: 's',
    histogram: 'synod_sync_duration_seconds',
    by: 'process',
  },
];

const BATCH: PanelText = {
  title: 'Batch size',
  description: 'Commands in one batch. Batches grow with load, which is how throughput rises.',
  unit: 'short',
};

/** Shows in which stage a request's time goes. */
export function latency(): DashboardBuilder {
  const compare = (title: string, fraction: number): ReturnType<typeof lines> =>
    lines(
      { title, description: 'The innermost stage that is slow is the cause.', unit: 's' },
      Object.fromEntries(STAGES.map((stage) => [stage.title, quantile(fraction, stage.histogram)])),
    ).span(12);
  const board = synodDashboard('synod-latency', 'Synod: latency')
    .withRow(new RowBuilder('All stages'))
    .withPanel(compare('p50 by stage', 0.5))
    .withPanel(compare('p99 by stage', 0.99));
  for (const stage of STAGES) {
    const percentile = (name: string, fraction: number): ReturnType<typeof lines> =>
      lines(
        { ...stage, title: `${stage.title} ${name} by ${stage.by}` },
        { [`{{${stage.by}}}`]: quantile(fraction, stage.histogram, stage.by) },
      );
    board
      .withRow(new RowBuilder(stage.title))
      .withPanel(percentile('p50', 0.5))
      .withPanel(percentile('p99', 0.99))
      .withPanel(heatMap({ ...stage, title: `${stage.title} times` }, stage.histogram));
  }
  return board
    .withRow(new RowBuilder('Load'))
    .withPanel(eventLoopLag())
    .withPanel(
      lines(BATCH, { p50: quantile(0.5, 'synod_batch_commands'), p99: quantile(0.99, 'synod_batch_commands') }),
    )
    .withPanel(heatMap({ ...BATCH, title: 'Batch sizes' }, 'synod_batch_commands'));
}
