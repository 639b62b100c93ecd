import type { Command } from '../../../../generated/public/synod/v1/Command.js';
import type { FollowResponse__Output } from '../../../../generated/public/synod/v1/FollowResponse.js';
import { OffsetError } from '../../../../lib/public/errors.js';
import { publicCodec } from '../../../../lib/public/protos.js';
import type { Follower, LogPage } from '../../../../services/learner/database/logs/followers.js';
import { Violation } from '../../agreement.js';
import { difference } from '../model/expected.js';
import type { Client, Connection, Script } from './client.js';
import type { Subscriber } from './subscriber.js';

/** It is followed, and never deleted. */
export const FEED = 'feed';
const SCRATCH = 'scratch';
const pageCodec = publicCodec<object, FollowResponse__Output>('synod.v1.FollowResponse');

/** Appends, also at an expected offset, reads, trims, sets retention and deletes. */
export function* useLogs(client: Client): Script {
  const { random, stage } = client;
  while (stage.isRunning) {
    yield* client.think();
    const log = random.pick([FEED, SCRATCH]);
    const { entries } = stage.referee.model.logs.get(log);
    const near = (reach: number): number => Math.max(0, entries.length + 1 - random.integer(0, reach));
    if (random.chance(0.2)) yield* client.read({ read_log: { log, offset: near(20), limit: random.pick([0, 3]) } });
    else if (random.chance(0.05)) yield* client.read({ describe_log: { log } });
    else yield* client.write(anyWrite(client, log, near));
  }
}

function anyWrite(client: Client, log: string, near: (reach: number) => number): Command {
  const { random } = client;
  if (random.chance(0.1)) return { trim: { log, before_offset: near(15) } };
  if (random.chance(0.05)) return { set_retention: { log, retention: { max_entries: random.pick([0, 4, 20]) } } };
  if (log === SCRATCH && random.chance(0.1)) return { delete_log: { log } };
  const values = Array.from({ length: random.integer(1, 3) }, () => client.value());
  return { append: { log, values, expected_offset: random.chance(0.3) ? near(2) : undefined } };
}

/** Follows the feed from learner to learner. It must get every entry once and in order, or hear that it was trimmed. */
export class FeedReader implements Subscriber {
  readonly needsCurrent = true;
  private next = 0;

  constructor(readonly client: Client) {}

  get lack(): string {
    const { length } = this.client.stage.referee.model.logs.get(FEED).entries;
    return this.next < length ? `logs: ${this.client.name} stays at offset ${this.next} of ${length}` : '';
  }

  subscribe({ database, input }: Connection, deliver: (arrive: () => void) => void, end: () => void): () => void {
    const follower = database.followers.open(FEED, this.next);
    let isWaiting = false;
    const pump = (): void => {
      const page = this.readFrom(follower);
      isWaiting = page === undefined;
      if (page === undefined) return;
      deliver(() => {
        if (page instanceof OffsetError) {
          this.onTrimmed(page.bounds.firstOffset ?? 0);
          end();
          return;
        }
        this.onPage(pageCodec.decode(page.response));
        input(() => {
          follower.advance(page);
          pump();
        });
      });
    };
    pump();
    return database.followers.onChange(follower, () => {
      if (isWaiting) database.host.after(0, pump);
      isWaiting = false;
    });
  }

  private readFrom(follower: Follower): LogPage | OffsetError | undefined {
    try {
      return follower.read();
    } catch (error) {
      if (error instanceof OffsetError) return error;
      throw error;
    }
  }

  private onPage(page: FollowResponse__Output): void {
    const { entries } = this.client.stage.referee.model.logs.get(FEED);
    const wrong = difference(
      { offset: this.next, values: entries.slice(this.next, this.next + page.values.length) },
      page,
    );
    if (wrong) throw new Violation(`logs: ${this.client.name} gets a page whose ${wrong}`);
    this.next += page.values.length;
  }

  private onTrimmed(first: number): void {
    const { stage, name } = this.client;
    if (first <= this.next || first > stage.referee.model.logs.get(FEED).first) {
      throw new Violation(`logs: ${name} wants offset ${this.next}, and is told that the log begins at ${first}`);
    }
    stage.note('follower-trimmed');
    this.next = first;
  }
}
