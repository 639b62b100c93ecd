import { promisify } from 'node:util';
import { Server, ServerCredentials, status } from '@grpc/grpc-js';
import { onTestFinished } from 'vitest';
import { Client } from '../../client/index.js';
import { publicService } from '../../lib/public/protos.js';

/** What a learner does with a batch. After anything but an answer, the rest of its stream is ignored. */
export type Behaviour =
  | 'answer'
  | 'answer-in-parts'
  | 'apply-and-break'
  | 'apply-and-hang'
  | 'break-halfway'
  | 'break'
  | 'hang'
  | 'refuse'
  | 'no-quorum'
  | 'forget';

const FAILURES = {
  refuse: { error: { code: status.RESOURCE_EXHAUSTED, message: 'too many requests' }, refused: true },
  'no-quorum': { error: { code: status.UNAVAILABLE, message: 'no quorum: 1 of 3 acceptors' }, refused: false },
  forget: { error: { code: status.FAILED_PRECONDITION, message: 'this client is forgotten' }, refused: false },
};

/**
 * Learners that follow the rules of `CommandService.Submit` over one log, and misbehave when the test says so.
 * An append adds to `log`, and a get answers with the log's length.
 */
export class ScriptedLearners {
  readonly log: string[] = [];
  readonly batches = [];
  readonly endpoints: string[] = [];
  script: (batch, learner: number) => Behaviour = () => 'answer';
  opening: (learner: number) => object | undefined = () => ({});
  private readonly results = new Map<string, object[][]>();

  static async start(count: number): Promise<ScriptedLearners> {
    const learners = new ScriptedLearners();
    for (let index = 0; index < count; index++) {
      const server = new Server();
      server.addService(publicService('synod.v1.CommandService'), { Submit: (call) => learners.serve(call, index) });
      const port = await promisify(server.bindAsync.bind(server))('127.0.0.1:0', ServerCredentials.createInsecure());
      learners.endpoints.push(`127.0.0.1:${port}`);
      onTestFinished(() => server.forceShutdown());
    }
    return learners;
  }

  client(options = {}): Client {
    const client = new Client({ endpoints: this.endpoints, failoverMs: 5000, timeoutMs: 30_000, ...options });
    onTestFinished(() => client.close());
    return client;
  }

  private serve(call, learner: number): void {
    const opening = this.opening(learner);
    if (opening !== undefined) call.write({ opening: { cluster_id: 'one', caught_up: true, ...opening } });
    let deaf = false;
    call.on('data', (batch) => {
      if (deaf) return;
      this.batches.push({ ...batch, learner });
      const behaviour = this.script(batch, learner);
      deaf = !behaviour.startsWith('answer');
      const results = /answer|apply|halfway/.test(behaviour) ? this.apply(batch) : [];
      const half = results.length >> 1;
      if (behaviour === 'answer') call.write({ results });
      if (/parts|halfway/.test(behaviour)) call.write({ results: results.slice(0, half), more: true });
      if (behaviour === 'answer-in-parts') call.write({ results: results.slice(half) });
      if (behaviour in FAILURES) call.write({ failure: FAILURES[behaviour] });
      if (behaviour.includes('break')) call.emit('error', { code: status.UNAVAILABLE, details: 'server stopped' });
    });
  }

  private apply({ client, sequence, commands }): object[] {
    const run = () =>
      commands.map(({ append }) =>
        append
          ? { append: { offset: this.log.push(append.values[0].toString()) - 1 } }
          : { range: { kvs: [{ value: Buffer.from(String(this.log.length)) }] } },
      );
    if (sequence === '0') return run();
    const kept = this.results.get(client) ?? [];
    this.results.set(client, kept);
    if (Number(sequence) === kept.length + 1) kept.push(run());
    if (Number(sequence) > kept.length) throw new Error(`the client skipped to batch ${sequence}`);
    return kept[Number(sequence) - 1];
  }
}
