import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';

/** The Node of the container image, for a cluster's option `node`. The first call on a machine compiles for a minute. */
export async function imageNode(): Promise<string> {
  return join((await promisify(execFile)('.ci/image-node')).stdout.trim(), 'run');
}
