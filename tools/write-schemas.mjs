// A step of the build, and so not compiled. Parsing the protos would be a third of each command's start, and a program
// that bundles the client has no .proto files. So this writes what the parsers give as modules.
import { readdirSync, writeFileSync } from 'node:fs';
import { loadSync } from '@grpc/proto-loader';
import protobuf from 'protobufjs';

const SETS = {
  public: { folders: ['synod/v1', 'etcd'], keepCase: true },
  peer: { folders: ['synod/peer/v1'], keepCase: false },
};

for (const [name, { folders, keepCase }] of Object.entries(SETS)) {
  const files = folders.flatMap((folder) => readdirSync(`proto/${folder}`).map((file) => `${folder}/${file}`)).sort();
  const root = new protobuf.Root();
  root.resolvePath = (_origin, target) => `proto/${target}`;
  const schema = JSON.stringify(root.loadSync(files, { keepCase }));
  writeFileSync(`generated/${name}/schema.ts`, `export const SCHEMA: string = ${JSON.stringify(schema)};\n`);

  // Every message's entry holds the descriptors of all, and reflection needs only those.
  const { fileDescriptorProtos } = Object.values(loadSync(files, { keepCase, includeDirs: ['proto'] })).find(
    (entry) => entry.format,
  );
  const encoded = JSON.stringify(fileDescriptorProtos.map((bytes) => bytes.toString('base64')));
  const lines = [
    "import type { PackageDefinition } from '@grpc/proto-loader';",
    `const fileDescriptorProtos = ${encoded}.map((text) => Buffer.from(text, 'base64'));`,
    'export const DESCRIPTORS = { all: { fileDescriptorProtos } } as unknown as PackageDefinition;',
  ];
  writeFileSync(`generated/${name}/descriptors.ts`, `${lines.join('\n')}\n`);
}
