import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import type { IDeployment, IStatefulSet } from 'kubernetes-models/apps/v1';
import type { ICronJob, IJob } from 'kubernetes-models/batch/v1';
import type { INetworkPolicy } from 'kubernetes-models/networking.k8s.io/v1';
import type { IPodDisruptionBudget } from 'kubernetes-models/policy/v1';
import type { IRole, IRoleBinding } from 'kubernetes-models/rbac.authorization.k8s.io/v1';
import type { IConfigMap, IPersistentVolumeClaim, IService } from 'kubernetes-models/v1';
import { parseAllDocuments } from 'yaml';

interface Kinds {
  ConfigMap: IConfigMap;
  CronJob: ICronJob;
  Deployment: IDeployment;
  Job: IJob;
  NetworkPolicy: INetworkPolicy;
  PersistentVolumeClaim: IPersistentVolumeClaim;
  PodDisruptionBudget: IPodDisruptionBudget;
  Role: IRole;
  RoleBinding: IRoleBinding;
  Service: IService;
  StatefulSet: IStatefulSet;
}

export type Labels = Record<string, string>;

/** The folders that make a cluster. */
export const CLUSTERS = [
  'deploy/k8s',
  ...readdirSync('deploy/k8s/overlays').map((name) => `deploy/k8s/overlays/${name}`),
];

/** What `kubectl apply -k` would send for these folders. */
export class Manifests {
  readonly objects: { apiVersion: string; kind: string; metadata: { name: string; namespace?: string } }[];

  constructor(...folders: string[]) {
    this.objects = folders.flatMap((folder) =>
      parseAllDocuments(execFileSync('kubectl', ['kustomize', folder], { encoding: 'utf8' })).map((it) => it.toJS()),
    );
  }

  all<Kind extends keyof Kinds>(kind: Kind): Kinds[Kind][] {
    return this.objects.filter((object) => object.kind === kind) as Kinds[Kind][];
  }

  named<Kind extends keyof Kinds>(kind: Kind, name: string): Kinds[Kind] {
    const found = this.all(kind).find(({ metadata }) => metadata.name === name);
    if (found === undefined) throw new Error(`the manifests have no ${kind} named ${name}`);
    return found;
  }
}

interface Selector {
  matchLabels?: Labels;
  matchExpressions?: { key: string; operator: string; values?: string[] }[];
}

export function selects({ matchLabels = {}, matchExpressions = [] }: Selector, labels: Labels): boolean {
  return (
    Object.entries(matchLabels).every(([key, value]) => labels[key] === value) &&
    matchExpressions.every(({ key, operator, values }) => {
      if (operator !== 'In') throw new Error(`the operator ${operator} is not modelled`);
      return values.includes(labels[key]);
    })
  );
}

/** Reads a quantity such as `512Mi`. */
export function bytesOf(quantity: string | number): number {
  const [, amount, unit] = /^(\d+)(Mi|Gi)$/.exec(String(quantity));
  return Number(amount) * (unit === 'Mi' ? 2 ** 20 : 2 ** 30);
}
