import { Client } from '../../client/client.js';
import type { Inspector } from '../../client/inspect.js';
import { advertisedEndpoint } from '../../lib/runtime/endpoint.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { type ClientFlags, clientOptionsOf } from '../connect.js';
import { note, printable } from '../output.js';

export type SurveyFlags = ClientFlags & { cluster?: boolean; limit?: number; stale?: boolean };

export interface Survey<Answer> {
  /** One for each learner that answered, and at least one. */
  answers: [Answer, ...Answer[]];
  /** The other learners. */
  unheard: string[];
}

/**
 * Puts a question to each of `--endpoints`, and with `--cluster` to every learner at the address that it gives out.
 * `client` has all the endpoints. Fails only if nobody answers.
 */
export async function survey<Answer extends { learner: string }>(
  client: Client,
  flags: SurveyFlags,
  ask: (inspector: Inspector) => Promise<Answer>,
): Promise<Survey<Answer>> {
  const heard = new Map<string, Answer>();
  const askEach = async (endpoints: string[]): Promise<void> => {
    const outcomes = await Promise.allSettled(
      endpoints.map(async (endpoint) => {
        const single = new Client(clientOptionsOf({ ...flags, endpoints: [endpoint] }));
        return ask(single.inspect).finally(() => single.close());
      }),
    );
    for (const each of outcomes) if (each.status === 'fulfilled') heard.set(each.value.learner, each.value);
    for (const [at, each] of outcomes.entries()) {
      if (each.status === 'fulfilled') continue;
      if (heard.size === 0) throw each.reason;
      note(printable(`Nothing from ${endpoints[at]}: ${messageOf(each.reason)}`));
    }
  };
  const [{ processes }] = await Promise.all([client.status(), askEach(flags.endpoints)]);
  const others = (): typeof processes => processes.filter(({ role, name }) => role === 'learner' && !heard.has(name));
  if (flags.cluster)
    await askEach(others().flatMap(({ up, clientUrl }) => (up && clientUrl ? advertisedEndpoint(clientUrl) : [])));
  return { answers: [...heard.values()] as Survey<Answer>['answers'], unheard: others().map(({ name }) => name) };
}

/** For a listing that lacks what only the other learners know. */
export function noteUnheard({ unheard }: Survey<unknown>, { cluster }: SurveyFlags): void {
  if (unheard.length === 0) return;
  const advice = cluster ? '' : ' Give --cluster, or name each in --endpoints.';
  note(printable(`This lacks the clients of ${unheard.join(', ')}.${advice}`));
}
