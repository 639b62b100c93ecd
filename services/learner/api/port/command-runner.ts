import type { Command } from '../../../../generated/public/synod/v1/Command.js';
import type { CommandKind } from '../../../../lib/public/commands.js';
import { etcdError } from '../../../../lib/public/errors.js';
import type { Replica } from '../../core/replica.js';
import { responseIn, wrapCommand } from '../../database/commands/envelope.js';
import type { Database } from '../../database/database.js';
import type { Admission } from './admission.js';
import type { Call } from './router.js';

/** Runs single commands for the calls that are not on the command stream. Each gives the encoded response. */
export class CommandRunner {
  constructor(
    private readonly replica: Replica,
    private readonly database: Database,
    private readonly admission: Admission,
  ) {}

  /** A client's request, through the log. */
  async write(kind: CommandKind, request: Buffer, call: Call): Promise<Buffer> {
    const command = wrapCommand(kind, request);
    this.database.screen(command);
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
    const response = responseIn(this.database.read(wrapCommand(kind, request)));
    const release = this.admission.reply(call.connection, response.length);
    if (release !== undefined) call.afterReply(release);
    return response;
  }

  /** A command that this learner issues itself, through the log. */
  async propose(command: Command, timeoutMs: number): Promise<Buffer> {
    return responseIn(await this.replica.execute(this.database.ownCommand(command), timeoutMs));
  }

  private checkLeader({ needsLeader }: Call): void {
    if (needsLeader && !this.replica.hasLeader) throw etcdError('noLeader');
  }
}
