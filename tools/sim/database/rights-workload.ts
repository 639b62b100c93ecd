import type { Command } from '../../../generated/public/synod/v1/Command.js';
import type { UserChange } from '../../../generated/public/synod/v1/UserChange.js';
import { commandCodec, resultCodec } from '../../../lib/public/commands.js';
import { ETCD_ERRORS } from '../../../lib/public/errors.js';
import type { LearnerCore } from '../../../services/learner/core/learner.js';
import type { ClientBatch } from '../../../services/learner/core/replica.js';
import { splitResults } from '../../../services/learner/core/results.js';
import type { Database } from '../../../services/learner/database/database.js';
import { asUser } from '../../../services/learner/database/users/as-user.js';
import { USERS_LEVEL } from '../../../services/learner/database/users/commands.js';
import { BY_CERTIFICATE, type Caller } from '../../../services/learner/database/users/users.js';
import { Violation } from '../agreement.js';
import { call, type Request } from '../calls.js';
import type { Clients } from '../workload.js';
import type { World } from '../world.js';
import { play, type Script } from './clients/client.js';
import { RightsModel, type Verdict } from './model/rights.js';

const TIMEOUT_MS = 800;
const THINK_MS = 60;
const ROOT: Caller = { user: 'root', stamp: BY_CERTIFICATE };
const USERS = ['ann', 'bob'];
const ROLES = ['red', 'blue'];
const KEYS = ['a', 'b', 'c'];
const LOG = 'b';

/** An administrator who keeps changing users and roles, and users who write meanwhile and try each other's retries. */
export class RightsWorkload implements Clients {
  acknowledged = 0;
  private isRunning = true;
  private busy = 0;
  private serial = 0;
  private readonly model = new RightsModel();
  /** By slot: what the model holds after it. */
  private readonly states = [summary(this.model)];
  /** By the bytes of a user's command, each of which is unique. */
  private readonly verdicts = new Map<string, Verdict>();
  private readonly servedAtMs = new Map<string, number>();

  constructor(
    private readonly world: World,
    private readonly note: (what: string) => void,
  ) {
    world.onStart.push(({ name, role }) => {
      if (role === 'learner') this.observe(name, world.machine(name).database);
    });
  }

  start(): void {
    this.repeat('administrator', () => this.administer());
    for (const user of USERS) {
      this.repeat(user, () => this.writeOnce(user));
      this.repeat(`${user}'s stream`, () => this.writeAndRetry(user));
    }
  }

  stuckSince(sinceMs: number): string[] {
    return [...this.servedAtMs].flatMap(([name, atMs]) => (atMs < sinceMs ? [name] : []));
  }

  stop(): void {
    this.isRunning = false;
  }

  unfinished(): string {
    return this.busy > 0 ? `${this.busy} clients do not finish` : '';
  }

  check(): void {
    for (const { name } of this.world.learners) this.compare(`${name}, in the end,`, this.world.machine(name).database);
  }

  /** The model follows the first learner to apply each slot. Every learner is held to it after every slot. */
  private observe(learner: string, database: Database): void {
    const [apply, endSlot] = [database.apply.bind(database), database.endSlot.bind(database)];
    const commands: Buffer[] = [];
    database.apply = (command, ...rest) => {
      commands.push(command);
      return apply(command, ...rest);
    };
    database.endSlot = (slot) => {
      for (const command of commands.splice(0)) if (slot === this.states.length) this.onCommand(command);
      this.states[slot] ??= summary(this.model);
      endSlot(slot);
      this.compare(learner, database);
    };
    database.on('replaced', () => this.compare(`${learner}, from a snapshot,`, database));
    this.compare(`${learner}, from its disk,`, database);
  }

  private onCommand(bytes: Buffer): void {
    const { command, verdict } = this.model.apply(commandCodec.decode(bytes));
    if (command.change_users) return;
    if (this.verdicts.has(bytes.toString('latin1'))) throw new Violation('exactly once: a write is applied again');
    this.verdicts.set(bytes.toString('latin1'), verdict);
    if (this.model.enabled) this.note(verdict);
  }

  private compare(who: string, { contents, machine }: Database): void {
    const { keys, logs, users } = contents;
    const held = summary({
      enabled: users.enabled,
      stamps: new Map(Array.from(users.table.users, ([name, { stamp }]) => [name, stamp])),
      values: new Map(
        KEYS.flatMap((key) => [keys.get(key) ?? []].flat().map((found) => [key, `${keys.value(found)}`])),
      ),
      appended: logs.get(LOG)?.record.next ?? 0,
    });
    const wanted = this.states[machine.position.slot];
    if (held !== wanted) throw new Violation(`rights: ${who} holds ${held} and not ${wanted}`);
  }

  private repeat(name: string, act: () => Script<boolean>): void {
    const { clock, random } = this.world;
    this.servedAtMs.set(name, -1);
    this.busy++;
    const loop = function* (this: RightsWorkload): Script {
      while (this.isRunning) {
        const calledAtMs = clock.nowMs;
        if (yield* act()) this.servedAtMs.set(name, calledAtMs);
        yield (resume) => clock.after(random.between(0, THINK_MS), resume);
      }
      this.busy--;
    };
    play(loop.call(this));
  }

  private *administer(): Script<boolean> {
    const changes = Array.from({ length: 4 }, () => commandCodec.encode({ change_users: this.anyChange() }));
    const result = yield* this.call<Buffer>((core, waiter) => {
      for (const change of changes) core.execute(asUser(ROOT, change), waiter);
    });
    return result !== undefined;
  }

  private anyChange(): UserChange {
    const { random } = this.world;
    const [user, role, key] = [random.pick(USERS), random.pick(ROLES), random.pick(KEYS)];
    const range = {
      space: random.pick(['KEYS', 'KEYS', 'LOGS'] as const),
      key: Buffer.from(key),
      range_end: Buffer.from(random.pick(['', 'd'])),
    };
    const permType = random.pick(['READ', 'WRITE', 'READWRITE'] as const);
    const giving: UserChange[] = [
      { add_user: { user: random.pick(['root', user]) } },
      {
        grant_role: random.pick([
          { user: 'root', role: 'root' },
          { user, role },
        ]),
      },
      { add_role: role },
      { grant: { name: role, perm: { ...range, permType } } },
      { enable: 'key' },
    ];
    const taking: UserChange[] = [
      { revoke: { role, ...range } },
      { revoke_role: { name: user, role } },
      { set_password: { user } },
      random.pick([{ delete_user: user }, { delete_role: role }, { disable: true }]),
    ];
    return random.pick(random.chance(0.75) ? giving : taking);
  }

  /** As a learner's door does: the user is named as it is known now, and the write applies later. */
  private anyWrite(user: string): Buffer {
    const { random } = this.world;
    const value = Buffer.from(`${user}${++this.serial}`);
    const anyKey = (): Buffer => Buffer.from(random.pick(KEYS));
    const put = (): object => ({ key: anyKey(), value, prev_kv: random.chance(0.2) });
    const txn = { compare: [{ key: anyKey() }], success: [{ request_put: put() }], failure: [{ request_put: put() }] };
    const write = random.pick<Command>([
      { put: put() },
      { put: put() },
      { txn },
      { append: { log: LOG, values: [value] } },
    ]);
    const command = commandCodec.encode(write);
    const stamp = this.model.stamps.get(user);
    return stamp !== undefined && this.model.enabled ? asUser({ user, stamp }, command) : command;
  }

  private *writeOnce(user: string): Script<boolean> {
    const command = this.anyWrite(user);
    const result = yield* this.call<Buffer>((core, waiter) => core.execute(command, waiter));
    if (result !== undefined) this.checkAnswer(command, result);
    return result !== undefined;
  }

  private *writeAndRetry(user: string): Script<boolean> {
    const command = this.anyWrite(user);
    const since = this.states.length - 1;
    const batch = { client: `client${this.serial}`, since, sequence: 1, acknowledged: 0, commands: [command], user };
    const submit = (sent: ClientBatch): Script<Buffer | undefined> =>
      this.call<Buffer>((core, waiter) => core.submit(sent, waiter));
    if ((yield* submit(batch)) === undefined) return false;
    if ((yield* submit({ ...batch, user: 'thief' })) !== undefined) {
      throw new Violation("rights: a retry fetches another user's results");
    }
    const results = yield* submit(batch);
    if (results === undefined) return true;
    this.checkAnswer(command, splitResults(results)[0] as Buffer);
    this.note('retried');
    return true;
  }

  private checkAnswer(command: Buffer, result: Buffer): void {
    const verdict = this.verdicts.get(command.toString('latin1'));
    const wanted = verdict === 'allowed' ? undefined : verdict ? ETCD_ERRORS[verdict][1] : 'not applied';
    const given = resultCodec.decode(result).error?.message;
    if (given !== wanted) throw new Violation(`rights: a write is answered with "${given}" and not "${wanted}"`);
  }

  private *call<T>(request: Request<T>): Script<T | undefined> {
    const { world } = this;
    let value: T | undefined;
    const onceRisen: Request<T> = (core: LearnerCore, waiter) =>
      core.appliedLevel < USERS_LEVEL ? waiter.reject({ kind: 'refused' }) : request(core, waiter);
    yield (resume) =>
      call(world, world.random.pick(world.learners), TIMEOUT_MS, onceRisen, (answer) => {
        if (answer.ok) value = answer.value;
        resume();
      });
    if (value !== undefined) this.acknowledged++;
    return value;
  }
}

function summary({
  enabled,
  stamps,
  values,
  appended,
}: Pick<RightsModel, 'enabled' | 'stamps' | 'values' | 'appended'>): string {
  return JSON.stringify({ enabled, stamps: [...stamps].sort(), values: [...values].sort(), appended });
}
