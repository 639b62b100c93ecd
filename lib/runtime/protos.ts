import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** The shipped .proto files: beside `lib/` in a checkout, and beside `dist/` once compiled. */
export const PROTO_FOLDER: string = findProtoFolder();

function findProtoFolder(): string {
  const beside = fileURLToPath(new URL('../../proto', import.meta.url));
  return existsSync(beside) ? beside : fileURLToPath(new URL('../../../proto', import.meta.url));
}
