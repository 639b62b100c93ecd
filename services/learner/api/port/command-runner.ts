import type { Command } from '../../../../generated/public/synod/v1/Command.js';
import type { CommandKind } from '../../../../lib/public/commands.js';
import { etcdError } from '../../../../lib/public/errors.js';
import { MAX_LONG_RESULT_BYTES } from '../../../../lib/public/limits.js';
import type { Replica } from '../../core/replica.js';
import { responseIn, responseInHead, wrapCommand } from '../../database/commands/envelope.js';
import { type Answer, gather, heldBy, withHead } from '../../database/commands/long-result.js';
import type { Database } from '../../database/database.js';
import type { Read } from '../../database/reader.js';
import { asUser } from '../../database/users/as-user.js';
import type { Caller } from '../../database/users/users.js';
import type { Admission, Release } from './admission.js';
import type { Call } from './call.js';

/** Runs single commands for the calls that are not on the command stream. Each gives the encoded response. */
export class CommandRunner {
  constructor(
    private readonly replica: Replica,
    private readonly database: Database,
    private readonly admission: Admission,
  ) {}

  /** A client's request, through the log. A large response is read from the store as it is sent. */
  async writeLong(kind: CommandKind, request: Buffer, call: Call): Promise<Answer> {
    const command = wrapCommand(kind, request);
    this.database.screen(command);
    this.checkLeader(call);
    const answer = unwrap(
      this.database.redeem(
        await this.replica.execute(
          asUser(call.caller, command),
          call.timeoutMs,
          kind === 'lease_renew' ? 'urgent' : undefined,
        ),
      ),
    );
    const release = this.admission.result(call.connection, heldBy(answer));
    if (release !== undefined) call.afterReply(release);
    return answer;
  }

  /** A client's request that only reads: linearizable unless `stale`. A large response is read as it is sent. */
  async readLong(kind: CommandKind, request: Buffer, stale: boolean, call: Call): Promise<Answer> {
    this.checkLeader(call);
    if (!stale) await this.replica.barrier(call.timeoutMs);
    return unwrap(await this.answer(this.database.readOf(wrapCommand(kind, request), call.caller), call));
  }

  /** For a response that is known to be small. */
  write(kind: CommandKind, request: Buffer, call: Call): Promise<Buffer> {
    return this.writeLong(kind, request, call).then(gather);
  }

  /** For a response that is known to be small. */
  read(kind: CommandKind, request: Buffer, stale: boolean, call: Call): Promise<Buffer> {
    return this.readLong(kind, request, stale, call).then(gather);
  }

  /** What `read` writes about the state as it is now. */
  async answer(read: Read, call: Call): Promise<Answer> {
    const answer = await this.database.answer(read, MAX_LONG_RESULT_BYTES, () => call.cancellation().aborted);
    const release = admit(this.admission, call.connection, answer);
    if (release !== undefined) call.afterReply(release);
    return answer;
  }

  /** A command that this learner issues itself, through the log. It waits out an outage, since it may be one step of many. */
  async propose(command: Command, timeoutMs: number, caller?: Caller): Promise<Buffer> {
    return responseIn(
      await this.replica.execute(asUser(caller, this.database.ownCommand(command)), timeoutMs, 'patient'),
    );
  }

  private checkLeader({ needsLeader }: Call): void {
    if (needsLeader && !this.replica.hasLeader) throw etcdError('noLeader');
  }
}

/** Counts the answer to a read against the limit on replies, or lets go of it and fails. */
export function admit(admission: Admission, connection: string, answer: Answer): Release | undefined {
  try {
    return admission.reply(connection, heldBy(answer));
  } catch (error) {
    if (!Buffer.isBuffer(answer)) answer.release();
    throw error;
  }
}

function unwrap(result: Answer): Answer {
  return withHead(result, Buffer.isBuffer(result) ? responseIn : responseInHead);
}
