import { greetingOf, type Outgoing } from '../../lib/peer/core.js';
import { decodeFrame, encodeEnvelope } from '../../lib/peer/frames.js';
import { FIRST_RELEASE } from '../../lib/peer/levels.js';
import type { Envelope, Kind } from '../../lib/peer/messages.js';
import type { Random } from '../history/random.js';
import type { Clock } from './clock.js';
import { throughFirstRelease } from './first-release.js';
import type { SimProcess } from './process.js';

const LOCAL_DELAY_MS = 0.1;
const UPKEEP_MS = 100;
const PING_MS = 500;
/** As on real links: a stream that carries no ping for this long is closed. */
const SILENCE_MS = 2500;

export interface Weather {
  /** The chance for each message. */
  loss: number;
  duplication: number;
  /** Each message is delayed by up to this much more, which reorders them. */
  jitterMs: number;
  /** The chance that a message is held up for as much as a second. */
  stragglers: number;
}

export const CALM: Weather = { loss: 0, duplication: 0, jitterMs: 0, stragglers: 0 };

interface Stream {
  dialler: SimProcess;
  callee: SimProcess;
  open: boolean;
  /** After a reset: the end that still takes it for open. */
  unaware?: SimProcess;
  pingedAtMs: number;
}

/** Streams between processes, made worse than TCP: they lose, repeat and reorder messages, and fail in one direction. */
export class Network {
  weather = CALM;
  /** Messages for which this returns true are lost. */
  drops: ((from: string, message: Outgoing) => boolean) | undefined;
  /** Holds a message up for so many milliseconds more. */
  delays: ((from: string, message: Outgoing) => number) | undefined;
  /** Sees every message that is not lost. */
  tap: ((from: string, message: Outgoing) => void) | undefined;
  /** Each gives a further delay for a message. An endless one loses it. */
  readonly hindrances = new Set<(message: Outgoing, from: string) => number>();
  /** Each may keep a dialler from opening a stream. Unlike cuts, they outlast `heal`. */
  readonly bars = new Set<(dialler: string, callee: string) => boolean>();
  readonly sent = new Map<Kind, number>();
  private readonly streams = new Map<string, Stream>();
  private readonly cuts = new Set<string>();

  constructor(
    private readonly clock: Clock,
    private readonly random: Random,
    private readonly processes: ReadonlyMap<string, SimProcess>,
    /** One way, between processes in different zones. */
    private readonly zoneDelayMs: number,
    /** Whether messages pass through the production codec, which is slower. */
    private readonly encodes: boolean,
  ) {
    clock.after(0, () => this.upkeep());
  }

  /** One way only. */
  cut(from: string, to: string): void {
    this.cuts.add(`${from}>${to}`);
  }

  mend(from: string, to: string): void {
    this.cuts.delete(`${from}>${to}`);
  }

  /** Closes the streams between the two. `unaware` learns of it only when it next reaches the other, or by the silence. */
  reset(unaware: string, other: string): void {
    for (const stream of [this.streams.get(`${unaware}>${other}`), this.streams.get(`${other}>${unaware}`)]) {
      if (!stream?.open) continue;
      const [told, untold] =
        stream.dialler.name === other ? [stream.dialler, stream.callee] : [stream.callee, stream.dialler];
      stream.open = false;
      stream.unaware = untold;
      this.notify(stream, told, 'disconnected');
    }
  }

  /** Dials at once, where it would otherwise take until the next upkeep. */
  redial(name: string): void {
    const dialler = this.processes.get(name);
    for (const route of dialler?.core?.routes() ?? []) {
      const callee = this.processes.get(route.name);
      if (dialler && callee?.core) this.ping(dialler, callee);
    }
  }

  heal(): void {
    this.cuts.clear();
    this.hindrances.clear();
    this.weather = CALM;
    this.drops = this.delays = undefined;
  }

  send(from: SimProcess, outgoing: Outgoing): void {
    const { to, message } = outgoing;
    const stream = this.streams.get(`${from.name}>${to}`) ?? this.streams.get(`${to}>${from.name}`);
    if (!stream?.open || isTooOld(stream)) return;
    this.sent.set(message.kind, (this.sent.get(message.kind) ?? 0) + 1);
    const { loss, duplication, jitterMs, stragglers } = this.weather;
    if (this.isCut(from.name, to) || this.drops?.(from.name, outgoing) || this.random.chance(loss)) return;
    let hinderedMs = 0;
    for (const hindrance of this.hindrances) hinderedMs += hindrance(outgoing, from.name);
    if (hinderedMs === Number.POSITIVE_INFINITY) return;
    const receiver = stream.dialler === from ? stream.callee : stream.dialler;
    this.tap?.(from.name, outgoing);
    const delayMs = this.delayMs(from, receiver) + hinderedMs + (this.delays?.(from.name, outgoing) ?? 0);
    const understood = hasFirstRelease(stream) ? throughFirstRelease(outgoing) : outgoing;
    if (!understood) return;
    const envelope = this.encodes ? throughCodec(understood) : understood;
    for (let copies = this.random.chance(duplication) ? 2 : 1; copies > 0; copies--) {
      const extraMs = this.random.between(0, this.random.chance(stragglers) ? 1000 : jitterMs);
      this.clock.after(delayMs + extraMs, () => {
        if (stream.open) receiver.input((core) => core.receive(from, envelope));
      });
    }
  }

  /** The process has died. Its peers see their streams close, but after a power cut only by their silence. */
  hangUp(dead: SimProcess, noticed: boolean): void {
    for (const [key, stream] of this.streams) {
      if (stream.dialler !== dead && stream.callee !== dead) continue;
      const survivor = stream.dialler === dead ? stream.callee : stream.dialler;
      const { core } = survivor;
      this.streams.delete(key);
      stream.open = false;
      this.clock.after(noticed ? this.delayMs(dead, survivor) : SILENCE_MS, () => {
        if (survivor.core === core && !this.streams.has(key)) this.notify(stream, survivor, 'disconnected');
      });
    }
  }

  private upkeep(): void {
    const wanted = new Set<string>();
    for (const dialler of this.processes.values()) {
      for (const { name } of dialler.core?.routes() ?? []) {
        const callee = this.processes.get(name);
        wanted.add(`${dialler.name}>${name}`);
        if (callee?.core) this.ping(dialler, callee);
      }
    }
    for (const [key, stream] of this.streams) {
      if (wanted.has(key) && !isTooOld(stream) && this.clock.nowMs - stream.pingedAtMs <= SILENCE_MS) continue;
      this.close(key, stream);
    }
    this.clock.after(UPKEEP_MS, () => this.upkeep());
  }

  private close(key: string, stream: Stream): void {
    this.streams.delete(key);
    stream.open = false;
    for (const end of stream.unaware ? [stream.unaware] : [stream.dialler, stream.callee])
      this.notify(stream, end, 'disconnected');
  }

  private ping(dialler: SimProcess, callee: SimProcess): void {
    if (
      dialler.isPaused ||
      callee.isPaused ||
      this.isCut(dialler.name, callee.name) ||
      this.isCut(callee.name, dialler.name)
    )
      return;
    const key = `${dialler.name}>${callee.name}`;
    let stream = this.streams.get(key);
    if (stream?.open && this.clock.nowMs - stream.pingedAtMs < PING_MS) return;
    if (!stream?.open) {
      if (stream) this.close(key, stream);
      if (isTooOld({ dialler, callee }) || [...this.bars].some((bar) => bar(dialler.name, callee.name))) return;
      stream = { dialler, callee, open: true, pingedAtMs: 0 };
      this.streams.set(key, stream);
      for (const end of [dialler, callee]) this.notify(stream, end, 'connected');
    }
    stream.pingedAtMs = this.clock.nowMs;
    const roundTripMs = 2 * this.delayMs(dialler, callee) + this.random.between(0, this.weather.jitterMs);
    dialler.input((core) => core.measured(callee, roundTripMs));
  }

  /** As in production, a callee is not told of streams from its own role. */
  private notify({ dialler, callee }: Stream, end: SimProcess, event: 'connected' | 'disconnected'): void {
    if (end === callee && callee.role === dialler.role) return;
    const other = end === dialler ? callee : dialler;
    const greeting =
      event === 'connected' &&
      other.core &&
      (hasFirstRelease({ dialler, callee }) ? { ...FIRST_RELEASE, marks: [] } : greetingOf(other.core));
    end.input((core) => (greeting ? core.connected(other, greeting) : core.disconnected(other)));
  }

  private isCut(from: string, to: string): boolean {
    return this.cuts.size > 0 && this.cuts.has(`${from}>${to}`);
  }

  private delayMs(from: SimProcess, to: SimProcess): number {
    return LOCAL_DELAY_MS + (from.zone === to.zone ? 0 : this.zoneDelayMs);
  }
}

/** Whether one end turns the other away. */
function isTooOld({ dialler: { core: a }, callee: { core: b } }: Pick<Stream, 'dialler' | 'callee'>): boolean {
  return a !== undefined && b !== undefined && (a.release.level < b.level || b.release.level < a.level);
}

function hasFirstRelease({ dialler, callee }: Pick<Stream, 'dialler' | 'callee'>): boolean {
  return dialler.core?.release.level === 1 || callee.core?.release.level === 1;
}

function throughCodec(envelope: Envelope): Envelope {
  return decodeFrame(encodeEnvelope(envelope)).envelopes[0] as Envelope;
}
