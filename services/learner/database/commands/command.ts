import type { CommandKind } from '../../../../lib/public/commands.js';
import type { WireReader } from '../../../../lib/public/wire-reader.js';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { Pace, Work } from '../../core/work.js';
import type { Contents } from '../contents.js';
import type { Control } from '../control/control.js';
import type { ResultWriter } from './result-writer.js';

/** What a command may depend on. All of it follows from the log, so every learner does the same. */
export interface Applying {
  readonly contents: Contents;
  readonly control: Control;
  readonly slot: number;
  /** The revision that it sees, its own writes included. The store may move on under a long read. */
  readonly revision: number;
  readonly pace: Pace;
  /** The cluster's feature level. Below the level that brought a field of a request, that field must be ignored. */
  readonly level: number;
  /** Stands in for a random number. It differs between commands, and between clusters with different pasts. */
  readonly seed: number;
  readonly keysFull: boolean;
  readonly logsFull: boolean;
  /** Takes the fields of the response. */
  readonly out: ResultWriter;
  /** Puts empty contents in the place of the present ones. */
  emptyContents(): void;
}

/** All that the learner knows about one kind of command. */
export interface CommandRule {
  /** The feature level that brought it. Until the cluster has that, the command is refused. */
  level: number;
  /**
   * Fails by throwing a `RpcError`: before any change, or with only staged writes to keys. Whatever can take long is
   * returned as work, which must change nothing but keys before its last slice.
   */
  // biome-ignore lint/suspicious/noConfusingVoidType: most rules return nothing
  run(request: WireReader, applying: Applying): Work | void;
  /** Whether it changes nothing, and so may be answered outside the log. */
  onlyReads?(request: WireReader): boolean;
  /** Throws if it must not enter the log, as things stand at this learner. */
  screen?(request: WireReader, contents: Contents, level: number): void;
  /** The error for a client if it may need more room, and this learner's disk is full. */
  whenFull?(request: WireReader, learner: string): Error | undefined;
  /** It is about the cluster and not the contents, and so runs during a restore and under an alarm too. */
  controls?: true;
}

/** Each folder of the database has one of these, in its `commands.ts`. */
export type CommandRules = Partial<Record<CommandKind, CommandRule>>;

export const always = (): boolean => true;

export function tooNew(what: string, needed: number, level: number): RpcError {
  return new RpcError(
    Code.UNIMPLEMENTED,
    `${what} needs feature level ${needed}, and the cluster is at level ${level}: synod status says why it has not risen`,
  );
}
