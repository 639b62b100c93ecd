import { memberNames } from '../../../lib/paxos/membership.js';
import type { About } from '../../../lib/peer/messages.js';
import type { Sources } from './problems.js';

type Flag = 'acceptors' | 'proposers' | 'learners';

/** For people: the lists that differ from the members or from each other. Only names count, as addresses may differ. */
export function listWarnings({ context, log, learners }: Sources): string[] {
  const { neighbours, settings, view } = context;
  const all = [{ name: settings.name, role: 'learner', about: neighbours.about() }, ...neighbours.live()];
  const warnings: string[] = [];

  const members = view.membership && memberNames(view.membership).sort().join(', ');
  for (const flag of ['acceptors', 'proposers', 'learners'] as const) {
    const lists = byList(all, flag);
    if (flag === 'acceptors' && members) {
      lists.delete(members);
      if (lists.size > 0) warnings.push(`--acceptors differs from the members (${members}): ${describe(lists)}`);
    } else if (lists.size > 1) warnings.push(`--${flag} differs between processes: ${describe(lists)}`);
  }

  const unlisted = all.filter(({ role, about }) => role === 'learner' && about?.learners.length === 0);
  const everyone = [settings.name, ...learners.routes.map(({ name }) => name)].sort();
  if (unlisted.length > 0 && everyone.length > 1) {
    warnings.push(
      `--learners is missing at ${unlisted
        .map(({ name }) => name)
        .sort()
        .join(
          ', ',
        )}, so after a restart each may take itself for the only learner: list ${everyone.join(', ')} at all of them`,
    );
  }
  const { companion } = log.applier;
  if (companion && settings.copies === undefined && !context.reach.isUp(companion)) {
    warnings.push(
      `${settings.name} has met the learner ${companion}, so trimming and changes of members wait for two. If that one is gone for good, give ${settings.name} --trim-copies 1`,
    );
  }
  return warnings;
}

/** The processes that were given each list. */
function byList(processes: { name: string; about: About | undefined }[], flag: Flag): Map<string, string[]> {
  const lists = new Map<string, string[]>();
  for (const { name, about } of processes) {
    const list = about?.[flag]
      .map((listed) => listed.name)
      .sort()
      .join(', ');
    if (list) lists.set(list, [...(lists.get(list) ?? []), name]);
  }
  return lists;
}

function describe(lists: Map<string, string[]>): string {
  return [...lists].map(([list, names]) => `it is ${list} at ${names.sort().join(', ')}`).join('; ');
}
