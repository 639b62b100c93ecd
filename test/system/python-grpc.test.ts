import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { PROTO_FOLDER } from '../../lib/runtime/protos.js';
import { startProgram } from '../support/cli.js';
import { SMALL, startCluster, temporaryFolder } from '../support/cluster.js';

const PYTHON = '/usr/bin/python3';

it("is called by Debian's python3-grpcio, from the shipped protos", async () => {
  const stubs = temporaryFolder();
  const files = readdirSync(PROTO_FOLDER, { recursive: true }).filter((file) =>
    /^(synod\/v1|etcd)\/.*\.proto$/.test(file),
  );
  const outputs = [`--python_out=${stubs}`, `--grpc_python_out=${stubs}`];
  const generated = await startProgram(
    'protoc',
    ['-I.', '--plugin=protoc-gen-grpc_python=/usr/bin/grpc_python_plugin', ...outputs, ...files],
    { cwd: PROTO_FOLDER },
  ).finished;
  expect(generated.code, generated.stderr).toBe(0);
  // Otherwise Debian's python3-etcd, which Patroni brings, would be taken for this folder.
  writeFileSync(join(stubs, 'etcd', '__init__.py'), '');

  const { endpoints } = await startCluster(SMALL);
  const script = fileURLToPath(new URL('python-grpc.py', import.meta.url));
  const { code, stdout, stderr } = await startProgram(PYTHON, [script, endpoints[0]], { env: { PYTHONPATH: stubs } })
    .finished;
  expect(code, stderr).toBe(0);
  expect(JSON.parse(stdout)).toEqual({
    offset: 0,
    conflict: ['FAILED_PRECONDITION', '2'],
    streamed: [2, 2],
    values: ['a', 'b', 'c'],
    followed: 'c',
    won: [true, false],
    leader: 'proposer-0',
  });
});
