import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Metadata } from '@grpc/grpc-js';
import bcrypt from 'bcrypt';
import type { LearnerSettings } from '../../services/learner/settings.js';
import { temporaryFolder } from './cluster.js';
import { startNewCluster } from './local-restores.js';

type Learner = Awaited<ReturnType<typeof startNewCluster>>;

export const NO_USER = 'etcdserver: user name is empty';
export const BAD_TOKEN = 'etcdserver: invalid auth token';
export const DENIED = 'etcdserver: permission denied';

export const ROOT = { user: 'root', password: "root's secret" };

export function passwordFile(password: string): string {
  const file = join(temporaryFolder(), 'password');
  writeFileSync(file, `${password}\n`);
  return file;
}

export const rootPasswordFlags = (password = ROOT.password) => ['--root-password-file', passwordFile(password)];

/** Of the lowest cost, so that logging in takes no time. */
export const quickHash = (password: string) => Buffer.from(bcrypt.hashSync(password, 4)).toString('base64');

export function permission(permType: string, key: string, end = '', space = 'KEYS') {
  return { permType, key: Buffer.from(key), range_end: Buffer.from(end), space };
}

/** `ok`, or the text of the error. */
export const outcomeOf = (call: Promise<unknown>): Promise<string> =>
  call.then(
    () => 'ok',
    (error) => error.details,
  );

/** The learner's calls with this token. */
export function holding(learner: Pick<Learner, 'call' | 'open'>, token: string) {
  const metadata = () => Metadata.fromHttp2Headers(token === '' ? {} : { token });
  const call = (path: string, request: object = {}) => learner.call(path, request, { metadata: metadata() });
  return {
    token,
    call,
    open: (path: string, requests?: object[]) => learner.open(path, requests, metadata()),
    auth: (method: string, request: object = {}) => call(`etcdserverpb.Auth/${method}`, request),
    kv: (method: string, key: string, rest = {}) =>
      call(`etcdserverpb.KV/${method}`, { key: Buffer.from(key), ...rest }),
  };
}

export async function logIn(learner: Pick<Learner, 'call' | 'open'>, name: string, password = `${name}'s secret`) {
  return holding(learner, (await learner.call('etcdserverpb.Auth/Authenticate', { name, password })).token);
}

/** Makes root and turns authentication on. Each further user has a role of the same name. */
export async function guard(learner: Pick<Learner, 'call' | 'open'>) {
  const nobody = holding(learner, '');
  await nobody.auth('UserAdd', { name: 'root', hashedPassword: quickHash("root's secret") });
  await nobody.auth('UserGrantRole', { user: 'root', role: 'root' });
  await nobody.auth('AuthEnable');
  const root = await logIn(learner, 'root');
  const addUser = async (name: string, ...permissions: object[]) => {
    await root.auth('UserAdd', { name, hashedPassword: quickHash(`${name}'s secret`) });
    await root.auth('RoleAdd', { name });
    await root.auth('UserGrantRole', { user: name, role: name });
    for (const perm of permissions) await root.auth('RoleGrantPermission', { name, perm });
    return logIn(learner, name);
  };
  return { nobody, root, addUser };
}

/** A learner in the test's own process, with authentication on. */
export async function startGuardedLearner(settings: Partial<LearnerSettings> = {}) {
  const learner = await startNewCluster(settings);
  return { ...learner, ...(await guard(learner)) };
}
