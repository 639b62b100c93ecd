import { createHash, randomBytes } from 'node:crypto';
import type { Client } from '../client.js';
import { SynodError } from '../errors.js';
import type { CallOptions } from '../options.js';
import type { OutcomeText } from './outcomes.js';

/** Of a machine's log entries and of its snapshots. */
export const FORMAT_VERSION = 1;
const CHUNK_BYTES = 1024 * 1024;

export interface Snapshot {
  /** The first offset that it does not cover. */
  offset: number;
  state: Buffer;
  outcomes: [string, OutcomeText][];
}

/** Stored as JSON under the machine's key. The named log holds the state and then the outcomes, in chunks. */
interface Pointer {
  version: number;
  offset: number;
  log: string;
  stateBytes: number;
  sha256: string;
}

export function checkVersion(what: string, version: number): void {
  if (version <= FORMAT_VERSION) return;
  const versions = `format version ${version} and this release reads version ${FORMAT_VERSION}`;
  throw new SynodError('invalid', `${what} has ${versions}: use a newer Synod library`);
}

/**
 * Keeps a machine's latest snapshot in the cluster. Each is written to a log of its own, and counts only once a key
 * points to it, so a replica that dies halfway leaves nothing that another would load.
 */
export class SnapshotStore {
  private readonly key: string;
  private readonly logPrefix: string;

  constructor(
    private readonly client: Client,
    private readonly name: string,
  ) {
    this.key = `synod/snapshots/${name}`;
    // The escaping keeps one machine's prefix from matching another's logs.
    this.logPrefix = `synod/snapshots/${name.replaceAll('%', '%25').replaceAll('/', '%2F')}/`;
  }

  /** Also trims the machine's log, but only up to the snapshot before, which spares replicas that are a little behind. */
  async save({ offset, state, outcomes }: Snapshot, options: CallOptions): Promise<void> {
    const bytes = Buffer.concat([state, Buffer.from(JSON.stringify(outcomes))]);
    const log = this.client.log(`${this.logPrefix}${offset}-${randomBytes(4).toString('hex')}`);
    for (let start = 0; start < bytes.length; start += CHUNK_BYTES) {
      await log.append(bytes.subarray(start, start + CHUNK_BYTES), options);
    }
    const pointer = { version: FORMAT_VERSION, offset, log: log.name, stateBytes: state.length, sha256: hashOf(bytes) };
    for (;;) {
      const { pointer: before, modRevision } = await this.latest(options);
      if (before !== undefined && before.offset >= offset) return this.deleteOlder(before, options);
      const replace = { put: this.key, value: JSON.stringify(pointer) };
      const { succeeded } = await this.client.txn(
        { when: [{ key: this.key, modRevision }], success: [replace] },
        options,
      );
      if (!succeeded) continue;
      if (before !== undefined) await this.client.log(this.name).trim(before.offset, options);
      return this.deleteOlder(pointer, options);
    }
  }

  async load(options: CallOptions): Promise<Snapshot | undefined> {
    for (let tried: string | undefined; ; ) {
      const { pointer } = await this.latest(options);
      if (pointer === undefined) return undefined;
      if (pointer.log === tried)
        throw new SynodError('corrupt', `the snapshot in the log ${tried} is missing or damaged`);
      const bytes = Buffer.concat((await this.client.log(pointer.log).read(options)).map((entry) => entry.value));
      if (hashOf(bytes) === pointer.sha256) {
        const outcomes = JSON.parse(bytes.subarray(pointer.stateBytes).toString()) as Snapshot['outcomes'];
        return { offset: pointer.offset, state: bytes.subarray(0, pointer.stateBytes), outcomes };
      }
      // A newer snapshot may have replaced it while it was being read.
      tried = pointer.log;
    }
  }

  private async latest(options: CallOptions): Promise<{ pointer?: Pointer; modRevision: number }> {
    const entry = await this.client.get(this.key, options);
    if (entry === undefined) return { modRevision: 0 };
    const pointer = JSON.parse(entry.text) as Pointer;
    checkVersion(`the snapshot of ${this.name}`, pointer.version);
    return { pointer, modRevision: entry.modRevision };
  }

  /** No pointer can come to name these, since a pointer only ever moves to a higher offset. */
  private async deleteOlder(kept: Pointer, options: CallOptions): Promise<void> {
    for await (const { name } of this.client.logs(this.logPrefix, options)) {
      const offset = Number.parseInt(name.slice(this.logPrefix.length), 10);
      if (name !== kept.log && offset <= kept.offset) await this.client.log(name).delete(options);
    }
  }
}

function hashOf(bytes: Buffer): string {
  return createHash('sha256').update(bytes).digest('hex');
}
