import { writeFileSync } from 'node:fs';
import { z } from 'zod';
import { PRIVATE_FILE } from '../../lib/runtime/files.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { readText } from '../../lib/runtime/text-file.js';

const FORMAT_VERSION = 1;

const count = z.int().nonnegative();
const maybeText = z.string().nullable();

/** Every value that is written is unique in its run. `result` is present exactly when the call was answered. */
const request = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('put'), value: z.string(), result: z.null().optional() }),
  z.object({ kind: z.literal('get'), result: maybeText.optional() }),
  // Puts `value` if the key holds `expected`. The result says whether it did.
  z.object({ kind: z.literal('swap'), expected: z.string(), value: z.string(), result: z.boolean().optional() }),
  // The result is the offset.
  z.object({ kind: z.literal('append'), value: z.string(), result: count.optional() }),
  // The result is every entry from `offset` on.
  z.object({ kind: z.literal('read-log'), offset: count, result: z.array(z.string()).optional() }),
  // The result is the chosen value.
  z.object({ kind: z.literal('write-register'), value: z.string(), result: z.string().optional() }),
  z.object({ kind: z.literal('read-register'), result: maybeText.optional() }),
]);

const call = z
  .object({
    client: count,
    /** The name of the key, log or register. */
    object: z.string(),
    startMs: z.number(),
    endMs: z.number(),
    /** `refused` means that the call certainly did not happen. */
    outcome: z.enum(['ok', 'refused', 'unknown']),
    error: z.string().optional(),
    request,
  })
  .refine(({ startMs, endMs }) => startMs <= endMs, 'a call ends before it starts')
  .refine((it) => (it.outcome === 'ok') === (it.request.result !== undefined), 'only answered calls have a result');

const fault = z.object({
  description: z.string(),
  victims: z.array(z.string()),
  startMs: z.number(),
  /** When the cluster was healthy again, if it ever was. */
  healedMs: z.number().optional(),
});

/** What one learner returned after the last call had ended. */
const contents = z.object({
  learner: z.string(),
  keys: z.record(z.string(), z.object({ value: z.string(), version: count, revision: count })),
  logs: z.record(z.string(), z.array(z.string())),
  registers: z.record(z.string(), z.string()),
});

const history = z.object({
  seed: count,
  target: z.string(),
  /** Times are in milliseconds from the start of the run. */
  durationMs: z.number(),
  /** In the order in which they were made. */
  calls: z.array(call),
  faults: z.array(fault),
  contents: z.array(contents),
  /** Failures that the run itself saw: a crash, or a cluster that did not recover. */
  failures: z.array(z.string()),
  /** Why a fault could not be injected, which ended the run early through no fault of the cluster. */
  obstacle: z.string().optional(),
});

export type Request = z.infer<typeof request>;
export type RequestOf<Kind extends Request['kind']> = Extract<Request, { kind: Kind }>;
export type Call<R extends Request = Request> = Omit<z.infer<typeof call>, 'request'> & { request: R };
export type InjectedFault = z.infer<typeof fault>;
export type Contents = z.infer<typeof contents>;
export type History = z.infer<typeof history>;

export function callsOfKind<Kind extends Request['kind']>(
  calls: readonly Call[],
  ...kinds: Kind[]
): Call<RequestOf<Kind>>[] {
  return calls.filter((one): one is Call<RequestOf<Kind>> => kinds.some((kind) => kind === one.request.kind));
}

export function saveHistory(path: string, saved: History): void {
  writeFileSync(path, `${JSON.stringify({ version: FORMAT_VERSION, ...saved })}\n`, PRIVATE_FILE);
}

export function loadHistory(path: string): History {
  try {
    const file: unknown = JSON.parse(readText(path));
    const { version } = z.object({ version: count }).parse(file);
    if (version !== FORMAT_VERSION) {
      throw new Error(`it has format version ${version} and this release reads ${FORMAT_VERSION}`);
    }
    return history.parse(file);
  } catch (error) {
    const issue = error instanceof z.ZodError ? error.issues[0] : undefined;
    const reason = issue ? `${issue.path.join('.')}: ${issue.message}` : messageOf(error);
    throw new Error(`cannot read the history in ${path}: ${reason}`);
  }
}
