import type { Command } from 'commander';
import type { Members, QuorumSizes } from '../../client/cluster.js';
import { formatAddress } from '../../lib/runtime/address.js';
import { parsePeerAddress } from '../addresses.js';
import { type ClientFlags, clientCommand, withClient } from '../connect.js';
import { argument, flag } from '../options.js';
import { note, Progress, print, printJson } from '../output.js';
import { count, parseText } from '../parse.js';
import { defineCommand } from '../program.js';
import { processTable } from './status.js';

type ChangeFlags = ClientFlags & { phase1Quorum?: number; classicQuorum?: number; fastQuorum?: number };

const peerAddress = argument((text) => formatAddress(parsePeerAddress(text)));
const ADDRESS_HELP = 'the peer address of an acceptor that is running with an empty disk';

export function registerMembers(program: Command): void {
  const group = defineCommand(program, 'members', 'list, add, remove and replace acceptors', [
    'synod members list',
    'synod members add acceptor-3 10.0.0.4:2380',
  ]);

  clientCommand(group, 'list', 'list the acceptors', ['synod members list']).action((flags: ClientFlags) =>
    withClient(flags, async (client) => {
      const { epoch, quorums, processes } = await client.status();
      const members = processes.filter(({ role }) => role === 'acceptor');
      if (flags.json) printJson({ epoch, quorums, members });
      else print(`${processTable(members)}\n\n${describeEpoch(epoch, members.length, quorums)}`);
    }),
  );

  changeCommand(group, 'add <name>', 'admit one more acceptor', 'synod members add acceptor-3 10.0.0.4:2380')
    .argument('<address>', ADDRESS_HELP, peerAddress)
    .action((name: string, address: string, flags: ChangeFlags) =>
      change(flags, (members, quorums) => members.add(name, address, { quorums })),
    );

  changeCommand(group, 'remove <name>', 'retire an acceptor', 'synod members remove acceptor-3').action(
    (name: string, flags: ChangeFlags) => change(flags, (members, quorums) => members.remove(name, { quorums })),
  );

  changeCommand(
    group,
    'replace <name>',
    'retire an acceptor and admit another in one step',
    'synod members replace acceptor-1 10.0.0.5:2380 --new-name acceptor-4',
  )
    .argument('<address>', ADDRESS_HELP, peerAddress)
    .addOption(flag('--new-name <name>', "the new acceptor's name, if it differs", parseText))
    .action((name: string, address: string, flags: ChangeFlags & { newName?: string }) =>
      change(flags, (members, quorums) => members.replace(name, flags.newName ?? name, address, { quorums })),
    );

  changeCommand(
    group,
    'quorums',
    'keep the acceptors and change the quorum sizes',
    'synod members quorums --phase1-quorum 4 --classic-quorum 2',
  ).action((flags: ChangeFlags) => change(flags, (members, quorums) => members.setQuorums(quorums), false));
}

function changeCommand(group: Command, usage: string, description: string, example: string): Command {
  return clientCommand(group, usage, description, [example], '30s')
    .addOption(flag('--phase1-quorum <count>', 'acceptors in a phase-1 quorum from then on', count(1, 255)))
    .addOption(flag('--classic-quorum <count>', 'acceptors in a classic quorum from then on', count(1, 255)))
    .addOption(flag('--fast-quorum <count>', 'acceptors in a fast quorum from then on', count(1, 255)));
}

function change(
  flags: ChangeFlags,
  apply: (members: Members, quorums: Partial<QuorumSizes>) => Promise<number>,
  acceptorsDiffer = true,
): Promise<void> {
  return withClient(flags, async (client) => {
    const progress = new Progress();
    const timer = setInterval(() => progress.update('Waiting for the new epoch...'), 1000);
    const sizes = { phase1: flags.phase1Quorum, classic: flags.classicQuorum, fast: flags.fastQuorum };
    const epoch = await apply(client.members, sizes).finally(() => {
      clearInterval(timer);
      progress.done();
    });
    if (flags.json) printJson({ epoch });
    else print(`The cluster is now in epoch ${epoch}.`);
    if (acceptorsDiffer) note('Update --acceptors on the proposers and learners before their next restart.');
  });
}

function describeEpoch(epoch: number, acceptors: number, { phase1, classic, fast }: QuorumSizes): string {
  return `Epoch ${epoch} has ${acceptors} acceptors. Quorums: phase 1: ${phase1}, classic: ${classic}, fast: ${fast}.`;
}
