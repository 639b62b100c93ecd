import type { Command, Option } from 'commander';
import { clientCommand, withClient } from '../connect.js';
import type { SurveyFlags } from '../inspection/learners.js';
import type { SpaceFlags } from '../inspection/space.js';
import { flag } from '../options.js';
import { count, parseExact } from '../parse.js';

const STALE = "answer from one learner's state, without a quorum";
const CLUSTER = 'also ask the learners that are not in --endpoints, at the addresses that they give out';

const limit = (what: string, fallback: string): Option => flag('--limit <count>', what, count(1, 1000), fallback);

export function registerInspection(program: Command): void {
  const holders = [
    ['locks', 'list who holds each lock or leads each election, for how long, and who waits', 'jobs/', 'listLocks'],
    ['leases', 'list the leases, or those with a key that has the prefix, and who renews each', 'nodes/', 'listLeases'],
  ] as const;
  for (const [name, description, example, list] of holders) {
    clientCommand(program, `${name} [prefix]`, description, [`synod ${name}`, `synod ${name} ${example} --cluster`])
      .addOption(limit(`list at most this many ${name}`, '100'))
      .option('--cluster', CLUSTER)
      .option('--stale', STALE)
      .action((prefix: string | undefined, flags: SurveyFlags) =>
        withClient(flags, async (client) =>
          (await import('../inspection/holders.js'))[list](client, prefix ?? '', flags),
        ),
      );
  }

  const examples = ['synod space', 'synod space /registry/ --depth 2'];
  clientCommand(program, 'space [prefix]', 'show which keys and logs take the most space', examples, '30s')
    .addOption(flag('--depth <count>', 'group keys by so many parts after the prefix', count(1, 64), '1'))
    .addOption(flag('--separator <text>', 'what divides a key into parts, if not a slash', parseExact))
    .addOption(limit('list this many groups of keys, and as many logs', '20'))
    .option('--stale', STALE)
    .action((prefix: string | undefined, flags: SpaceFlags) =>
      withClient(flags, async (client) =>
        (await import('../inspection/space.js')).showSpace(client, prefix ?? '', flags),
      ),
    );

  const traffic = [
    ['clients', 'list the connected clients and what each has asked for, the busiest first', 'listClients'],
    ['slow', "list the latest requests that took longer than the learners' --slow-request", 'listSlowRequests'],
  ] as const;
  for (const [name, description, list] of traffic) {
    clientCommand(program, name, description, [`synod ${name} --cluster`])
      .addOption(limit('list at most this many', '50'))
      .option('--cluster', CLUSTER)
      .action((flags: SurveyFlags) =>
        withClient(flags, async (client) => (await import('../inspection/traffic.js'))[list](client, flags)),
      );
  }
}
