import { createRequire } from 'node:module';
import { Client, credentials, type ServiceDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import protobuf from 'protobufjs';
import { expect, onTestFinished, test } from 'vitest';
import { publicService, publicType } from '../../../../../lib/public/protos.js';
import { BAD_TOKEN, DENIED, holding, NO_USER, startGuardedLearner } from '../../../../../test/support/users.js';
import { decodeToJson } from '../../etcd/gateway/json.js';
import { ROUTES } from '../../etcd/gateway/routes.js';
import { entryOf } from './methods.js';

// Every method that the port's reflection names, and every route. What is open is listed here and nowhere assumed.

const OPEN_SERVICES = /^grpc\.(health|reflection)\./;
const OPEN = ['etcdserverpb.Auth/Authenticate', 'etcdserverpb.Auth/AuthStatus'];
const FOR_ANY_USER = [
  'synod.v1.ClusterService/Status',
  'etcdserverpb.Cluster/MemberList',
  'etcdserverpb.Maintenance/Status',
  'etcdserverpb.Lease/LeaseGrant',
];
const LEASE = 7;

/** Fills every field, so that the request gets as far as its rights. All of it names what the user has no right to. */
function sampleOf(type: protobuf.Type, depth = 0): object {
  const sample = {};
  for (const field of type.fieldsArray) {
    const { name, resolvedType, partOf } = field;
    let value: unknown;
    if (partOf && partOf.fieldsArray[0] !== field) continue;
    if (resolvedType instanceof protobuf.Type) value = depth < 2 ? sampleOf(resolvedType, depth + 1) : undefined;
    else if (field.type === 'bytes') value = name === 'range_end' ? undefined : Buffer.from('secret');
    else if (field.type === 'string') value = 'secret';
    else value = { ID: LEASE, lease: LEASE, keys: true, action: 1, alarm: 1, sequence: 1 }[name];
    if (value !== undefined) sample[name] = field.repeated ? [value] : value;
  }
  return sample;
}

function requestFor(path: string) {
  const [service, name] = path.split('/');
  const type = publicType('synod.v1.Command').root.lookupService(service).methods[name].resolvedRequestType;
  return { type, sample: sampleOf(type) };
}

async function reflectedMethods(endpoint: string): Promise<string[]> {
  const proto = createRequire(import.meta.url).resolve(
    '@grpc/reflection/build/proto/grpc/reflection/v1/reflection.proto',
  );
  const service = loadSync(proto)['grpc.reflection.v1.ServerReflection'] as ServiceDefinition;
  const { path, requestSerialize, responseDeserialize } = service.ServerReflectionInfo;
  const client = new Client(endpoint, credentials.createInsecure());
  onTestFinished(() => client.close());
  const stream = client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize);
  const [{ listServicesResponse }] = await stream.end({ listServices: '*' }).toArray();
  return listServicesResponse.service
    .filter(({ name }) => !OPEN_SERVICES.test(name))
    .flatMap(({ name }) => Object.keys(publicService(name)).map((method) => `${name}/${method}`));
}

/** The refusal in a first answer, wherever this method puts it. */
function refusalIn(reply): string {
  return (
    reply?.cancel_reason?.replace(/^rpc error: code = \w+ desc = /, '') || reply?.results?.[0]?.error?.message || 'ok'
  );
}

async function byGrpc(learner, token: string, path: string): Promise<string> {
  const stream = holding(learner, token).open(path, [requestFor(path).sample]);
  try {
    const first = await stream.next();
    return refusalIn(first?.opening ? await stream.next() : first);
  } catch (error) {
    return error.details;
  }
}

async function byJson({ endpoint }, token: string, route: string, path: string): Promise<string> {
  const { type, sample } = requestFor(path);
  const body = JSON.stringify(decodeToJson(type, type.encode(type.fromObject(sample)).finish() as Buffer));
  const response = await fetch(`http://${endpoint}/v3/${route}`, {
    method: 'POST',
    body,
    headers: { authorization: token },
  });
  const reader = response.body.getReader();
  const reply = JSON.parse(Buffer.from((await reader.read()).value).toString());
  await reader.cancel();
  return reply.message ?? reply.error?.message ?? refusalIn(reply.result);
}

test('nothing is open that is not listed, to nobody, to a false token, or to a user without rights', async () => {
  const learner = await startGuardedLearner();
  await learner.root.call('etcdserverpb.Lease/LeaseGrant', { ID: LEASE, TTL: 600 });
  await learner.root.kv('Put', 'secret', { lease: LEASE });
  const { token } = await learner.addUser('idle');
  const paths = await reflectedMethods(learner.endpoint);
  expect(paths).toEqual(
    expect.arrayContaining([...OPEN, ...FOR_ANY_USER, ...[...ROUTES.values()].map(({ path }) => path)]),
  );
  const held = () => [
    learner.state.contents.totals,
    JSON.stringify(learner.state.control),
    learner.replica.changes.length,
  ];
  const before = held();

  const forged = token.replace(/^[^.]+/, Buffer.from('root').toString('base64url'));
  const attempts = [
    ...paths.map((path) => ({ path, way: 'gRPC', send: (as: string) => byGrpc(learner, as, path) })),
    ...[...ROUTES].map(([way, { path }]) => ({ path, way, send: (as: string) => byJson(learner, as, way, path) })),
  ];
  for (const { path, way, send } of attempts.filter(({ path }) => !OPEN.includes(path))) {
    const anonymous = await send('');
    if (anonymous === `The server does not implement the method /${path}`) continue;
    expect(anonymous, `${path} by ${way}`).toBe(NO_USER);
    expect(await send(forged), `${path} by ${way}`).toBe(BAD_TOKEN);
    if (!FOR_ANY_USER.includes(path)) expect(await send(token), `${path} by ${way}`).toBe(DENIED);
  }
  expect(held()).toEqual(before);
  for (const path of FOR_ANY_USER) expect(await byGrpc(learner, token, path)).not.toBe(DENIED);
  for (const route of ['version', 'health', 'livez', 'readyz', 'metrics']) {
    expect((await fetch(`http://${learner.endpoint}/${route}`)).status, route).toBe(200);
  }
}, 60_000);

test('a method that does not say who may call it cannot be served', () => {
  expect(() => entryOf('etcdserverpb.KV/Forgotten')).toThrow(/does not say who may call it/);
});
