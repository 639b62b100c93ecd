import { status } from '@grpc/grpc-js';
import type { Command } from '../../../../generated/public/synod/v1/Command.js';
import { type CommandKind, commandCodec } from '../../../../lib/public/commands.js';
import { etcdError, noSpaceError } from '../../../../lib/public/errors.js';
import { MAX_REQUEST_BYTES } from '../../../../lib/public/limits.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { Replica } from '../../core/replica.js';
import {
  FIELD_OF,
  FIRST_INTERNAL_FIELD,
  openCommand,
  responseIn,
  wrapCommand,
} from '../../database/commands/envelope.js';
import { grows } from '../../database/commands/table.js';
import type { LearnerState } from '../../database/database.js';
import type { Admission } from './admission.js';
import type { Call } from './router.js';

/** Runs single commands for the calls that are not on the command stream. Each gives the encoded response. */
export class CommandRunner {
  constructor(
    private readonly replica: Replica,
    private readonly state: LearnerState,
    private readonly admission: Admission,
  ) {}

  /** A client's request, through the log. */
  async write(kind: CommandKind, request: Buffer, call: Call): Promise<Buffer> {
    const command = wrapCommand(kind, request);
    this.screen(command);
    this.checkLeader(call);
    const response = responseIn(await this.replica.execute(command, call.timeoutMs));
    const release = this.admission.result(call.connection, response.length);
    if (release !== undefined) call.afterReply(release);
    return response;
  }

  /** A client's request that only reads: linearizable unless `stale`. */
  async read(kind: CommandKind, request: Buffer, stale: boolean, call: Call): Promise<Buffer> {
    this.checkLeader(call);
    if (!stale) await this.replica.barrier(call.timeoutMs);
    const response = responseIn(this.state.read(wrapCommand(kind, request)));
    const release = this.admission.reply(call.connection, response.length);
    if (release !== undefined) call.afterReply(release);
    return response;
  }

  /** A command that this learner issues itself, through the log. */
  async propose(command: Command, timeoutMs: number): Promise<Buffer> {
    return responseIn(await this.replica.execute(commandCodec.encode(command), timeoutMs));
  }

  /** Fails if a client's command must not enter the log. It looks no deeper than it has to. */
  screen(command: Buffer): void {
    if (command.length > MAX_REQUEST_BYTES) throw etcdError('requestTooLarge');
    const { kind, request } = openCommand(command);
    if (FIELD_OF[kind] >= FIRST_INTERNAL_FIELD) {
      throw new RpcError(status.PERMISSION_DENIED, `only learners may issue the command ${kind}`);
    }
    if (this.state.localAlarms.diskFull && grows(kind, request)) {
      throw kind === 'append' ? noSpaceError(`the disk of ${this.replica.name} is full`) : etcdError('noSpace');
    }
  }

  private checkLeader({ needsLeader }: Call): void {
    if (needsLeader && !this.replica.hasLeader) throw etcdError('noLeader');
  }
}
