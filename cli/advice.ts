import type { ClusterStatus, ProcessStatus } from '../client/cluster.js';

/** The steps that depend on how a cluster is run. */
export interface Advice {
  bringBack(down: ProcessStatus[]): string;
  replaceAcceptor(name: string): string;
  leaveOtherCluster: string;
  /** The end of a sentence, about a faulty learner. */
  replaceDisk: string;
}

/** A pod advertises its own name in its namespace, also to a command that comes through a port-forward. */
export function adviceFor({ processes }: ClusterStatus): Advice {
  for (const { name, clientUrl } of processes) {
    const [, pod, namespace] = /\/\/([\w-]+)\.(?:[\w-]+\.)?([\w-]+)\.svc\b/.exec(clientUrl) ?? [];
    if (pod === name) return forPods(`kubectl -n ${namespace}`);
  }
  return forProcesses(processes);
}

function forPods(kubectl: string): Advice {
  return {
    bringBack(down) {
      const names = down.map(({ name }) => name).join(' ');
      return `Kubernetes starts a pod again by itself. If that does not happen, \`${kubectl} describe pod ${names}\` and \`${kubectl} logs ${down[0]?.name}\` say why.`;
    },
    replaceAcceptor: (name) =>
      `If its volume is gone for good, run \`${kubectl} delete pvc data-${name} --wait=false\` and then delete the pod.`,
    leaveOtherCluster: 'Check its volume claim and members.env. Keep the volume, which may be the last copy.',
    replaceDisk: "delete the faulty one's volume claim with --wait=false, and then its pod",
  };
}

function forProcesses(processes: ProcessStatus[]): Advice {
  return {
    bringBack(down) {
      const commands = down.map(({ role, name, address }) => {
        const isNode = processes.some((other) => other.address === address && other.role !== role);
        return isNode ? `\`synod node\` at ${address}` : `\`synod ${role} --name ${name}\``;
      });
      const list = [...new Set(commands)].join(', ');
      return `Start ${list} with the flags and data that it had. If it is running, check its log and the network.`;
    },
    replaceAcceptor: (name) =>
      `If its machine is gone, start a new acceptor and run \`synod members replace ${name} HOST:PORT --new-name NAME\`.`,
    leaveOtherCluster:
      'Correct its --data or --acceptors, and restart it. Keep the folder, which may be the last copy.',
    replaceDisk: 'stop the faulty one, move its data folder aside, and start it again',
  };
}
