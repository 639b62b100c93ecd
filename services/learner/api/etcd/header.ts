import { createHash } from 'node:crypto';
import { WireReader } from '../../../../lib/public/wire-reader.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import type { Replica } from '../../core/replica.js';
import { type Answer, withHead } from '../../database/commands/long-result.js';

/** `Replica.status` is too slow to ask on every call, and what is taken from it seldom changes. */
const REFRESH_MS = 100;

/** The id under which etcd's clients know a learner. */
export function memberId(name: string): bigint {
  return createHash('sha256').update(name).digest().readBigUInt64BE() >> 1n;
}

/** Results carry only a revision in their header, because the rest differs between learners. This adds the rest. */
export class Headers {
  private fields: Buffer = Buffer.alloc(0);
  private freshUntilMs = 0;

  constructor(private readonly replica: Replica) {}

  /** `response` begins with its header. */
  complete(response: Buffer): Buffer {
    const reader = new WireReader(response);
    reader.next();
    const revision = reader.bytes();
    const identity = this.identity();
    const out = new WireWriter(response.length + identity.length + 16);
    const header = out.open(1);
    return out.raw(identity).raw(revision).close(header).raw(reader.rest()).view();
  }

  completeAnswer(response: Answer): Answer {
    return withHead(response, (head) => this.complete(head));
  }

  /** Starts a response that is written field by field. */
  begin(revision: number, expectedBytes = 0): WireWriter {
    const out = new WireWriter(expectedBytes + 128);
    const header = out.open(1);
    return out.raw(this.identity()).uint(3, revision).close(header);
  }

  private identity(): Buffer {
    if (performance.now() < this.freshUntilMs) return this.fields;
    const { clusterId, epoch } = this.replica.status();
    const out = new WireWriter().bigint(1, BigInt(`0x0${clusterId}`)).bigint(2, memberId(this.replica.name));
    this.fields = out.uint(4, epoch).finish();
    if (clusterId !== '') this.freshUntilMs = performance.now() + REFRESH_MS;
    return this.fields;
  }
}
