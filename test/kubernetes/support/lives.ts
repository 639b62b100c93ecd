import { createInterface } from 'node:readline';
import { startProgram } from '../../support/cli.js';
import { get } from './kubectl.js';

/** One pod, from its creation to its deletion. */
export interface Life {
  name: string;
  address?: string;
  /** How its first container ended. */
  exitCode?: number;
  deleted?: boolean;
}

const CONTAINER = '.status.containerStatuses[0]';
const FIELDS = [
  '.metadata.uid',
  '.metadata.name',
  '.status.podIP',
  '.metadata.deletionTimestamp',
  `${CONTAINER}.restartCount`,
  `${CONTAINER}.state.terminated.exitCode`,
  `${CONTAINER}.lastState.terminated.exitCode`,
];

/** Watches the namespace's pods for the rest of the current test. The function gives all that have lived since. */
export async function watchLives(): Promise<() => Life[]> {
  const lives = new Map<string, Life>();
  const format = `--output=jsonpath=${FIELDS.map((field) => `{${field}}`).join(',')}{"\\n"}`;
  const watching = startProgram('kubectl', ['--namespace=synod', 'get', 'pods', '--watch', format]);
  createInterface(watching.child.stdout).on('line', (line) => {
    const [uid, name, address, deletedAt, restarts, code, earlierCode] = line.split(',');
    const life = lives.get(uid) ?? { name };
    lives.set(uid, life);
    const firstCode = restarts === '0' ? code : earlierCode;
    if (address) life.address = address;
    if (firstCode) life.exitCode ??= Number(firstCode);
    if (deletedAt) life.deleted = true;
  });
  await watching.waitFor(/\n/);
  return () => [...lives.values()];
}

/** The volume behind each claim. */
export async function volumes(): Promise<Record<string, string>> {
  const { items } = await get('persistentvolumeclaims');
  return Object.fromEntries(items.map(({ metadata, spec }) => [metadata.name, spec.volumeName]));
}
