import type { WatchRequest, WatchRequest__Output } from '../../../../generated/public/etcdserverpb/WatchRequest.js';
import type { WatchResponse__Output } from '../../../../generated/public/etcdserverpb/WatchResponse.js';
import { publicCodec } from '../../../../lib/public/protos.js';
import { ResultWriter } from '../../../../services/learner/database/commands/result-writer.js';
import { Violation } from '../../agreement.js';
import { difference } from '../model/expected.js';
import { covers, type Entry } from '../model/keys.js';
import type { Client, Connection } from './client.js';
import { anySpan } from './keys.js';
import type { Subscriber } from './subscriber.js';

const requestCodec = publicCodec<WatchRequest, WatchRequest__Output>('etcdserverpb.WatchRequest');
const responseCodec = publicCodec<object, WatchResponse__Output>('etcdserverpb.WatchResponse');
const EVERYTHING = { key: Buffer.from(' '), range_end: Buffer.from('~') };
const WATCHES = 3;

interface Watch {
  span: { key: Buffer; range_end: Buffer };
  wantsPrevious: boolean;
  onlyDeletions: boolean;
  /** It has had every event up to this revision. Undefined for one that is to begin wherever its learner is. */
  through: number | undefined;
}

/** Several watches on one stream. Each must get every event once and in order, or hear that it was compacted. */
export class KeyWatcher implements Subscriber {
  readonly needsCurrent = false;
  /** Their ids count from 1. */
  private readonly watches: Watch[];

  constructor(readonly client: Client) {
    const { random } = client;
    this.watches = Array.from({ length: WATCHES }, () => ({
      span: random.chance(0.4) ? EVERYTHING : anySpan(random),
      wantsPrevious: random.chance(0.5),
      onlyDeletions: random.chance(0.2),
      through: random.pick([1, undefined]),
    }));
  }

  get lack(): string {
    const [missed] = this.watches.flatMap((watch) => this.dueTo(watch, Number.POSITIVE_INFINITY));
    return missed ? `watches: ${this.client.name} never gets ${missed.key} at revision ${missed.mod_revision}` : '';
  }

  subscribe({ database, input }: Connection, deliver: (arrive: () => void) => void): () => void {
    const { name, random } = this.client;
    /** The watches that this stream has confirmed. A notice for all of them says nothing of others. */
    const created = new Set<Watch>();
    const ask = (request: WatchRequest): void =>
      stream.handle(requestCodec.decode(requestCodec.encode(request)), () => {});
    const create = (watch: Watch): void => ask({ create_request: this.requestFor(watch) });
    const stream = database.watches.open({
      connection: name,
      headers: { begin: (revision) => new ResultWriter().header(revision) },
      send: (response, sent) => {
        const whole = Buffer.isBuffer(response) ? response : Buffer.concat([...response.pieces]);
        deliver(() => {
          const ended = this.onResponse(responseCodec.decode(whole), created);
          input(() => {
            sent();
            if (isOpen && ended) create(ended);
            if (isOpen && random.chance(0.1)) ask({ progress_request: {} });
          });
        });
      },
      fail(error) {
        throw error;
      },
    });
    let isOpen = true;
    for (const watch of this.watches) create(watch);
    return () => {
      isOpen = false;
      stream.close();
    };
  }

  private requestFor(watch: Watch): WatchRequest['create_request'] {
    return {
      ...watch.span,
      watch_id: this.watches.indexOf(watch) + 1,
      start_revision: watch.through === undefined ? 0 : watch.through + 1,
      prev_kv: watch.wantsPrevious,
      filters: watch.onlyDeletions ? ['NOPUT'] : [],
      progress_notify: true,
    };
  }

  /** Gives the watch that it ends, if any. */
  private onResponse(response: WatchResponse__Output, created: Set<Watch>): Watch | undefined {
    const revision = Number(response.header?.revision);
    const watch = this.watches[Number(response.watch_id) - 1];
    if (watch === undefined) {
      if (response.canceled) throw this.violation(`is refused: ${response.cancel_reason}`);
      this.client.stage.note('watch-progress');
      for (const each of created) this.advance(each, revision, []);
    } else if (response.created) {
      created.add(watch);
      watch.through ??= revision;
    } else if (response.canceled) {
      created.delete(watch);
      this.onCompacted(watch, Number(response.compact_revision));
      return watch;
    } else {
      this.advance(watch, revision, response.events);
    }
    return undefined;
  }

  private advance(watch: Watch, revision: number, events: WatchResponse__Output['events']): void {
    const { keys } = this.client.stage.referee.model;
    // A client resumes from the revision that it was told last.
    if (revision < (watch.through ?? 0)) throw this.violation(`is sent back from ${watch.through} to ${revision}`);
    const expected = this.dueTo(watch, revision).map((kv, at) => {
      const event = { type: kv.version === 0 ? 'DELETE' : 'PUT', kv };
      if (!watch.wantsPrevious || kv.create_revision === kv.mod_revision) return { ...event, prev_kv: null };
      if (kv.mod_revision <= keys.compacted && !events[at]?.prev_kv) return event;
      return { ...event, prev_kv: keys.at(kv.mod_revision - 1, { key: kv.key, range_end: '' })[0] ?? null };
    });
    const wrong = difference(expected, events, 'events');
    if (wrong) throw this.violation(`goes from revision ${watch.through} to ${revision}, and ${wrong}`);
    watch.through = revision;
  }

  private onCompacted(watch: Watch, compacted: number): void {
    const { stage } = this.client;
    if (compacted <= (watch.through ?? 0) + 1 || compacted > stage.referee.model.keys.compacted) {
      throw this.violation(`has had revision ${watch.through}, and ends as compacted at ${compacted}`);
    }
    stage.note('watch-compacted');
    watch.through = compacted - 1;
  }

  private dueTo({ span, onlyDeletions, through = 0 }: Watch, revision: number): Entry[] {
    return this.client.stage.referee.model.keys.changes.filter(
      ({ key, mod_revision, version }) =>
        mod_revision > through && mod_revision <= revision && covers(span, key) && !(onlyDeletions && version > 0),
    );
  }

  private violation(what: string): Violation {
    return new Violation(`watches: one of ${this.client.name} ${what}`);
  }
}
