import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { Counter, type Registry } from 'prom-client';
import { formatAddress } from '../../../../lib/runtime/address.js';
import type { Logger } from '../../../../lib/runtime/log.js';
import { gauge } from '../../../../lib/runtime/metrics.js';

/** For peers, probes and files. A process with few descriptors keeps half of them. */
const RESERVED_DESCRIPTORS = 512;
/** A connection that has had no call for this long gives way to a new one, when there is no room for both. */
const IDLE_MS = 1000;
const WARN_EVERY_MS = 10_000;
const MAX_AGENT_LENGTH = 200;

/** Who is at the other end of a connection, and what it has asked for. */
export class Usage {
  readonly sinceMs = performance.now();
  agent = '';
  user = '';
  requests = 0;
  errors = 0;
  requestMs = 0;

  constructor(readonly address: string) {}

  introduce(userAgent = ''): void {
    this.agent ||= userAgent.slice(0, MAX_AGENT_LENGTH);
  }
}

/** One client's connection, in either protocol. */
export class Connection {
  readonly usage: Usage;
  calls = 0;
  usedMs = performance.now();
  /** Tells the client that nothing more will be served here. */
  sayGoodbye = (): void => {};

  constructor(
    readonly name: string,
    readonly socket: Socket,
  ) {
    this.usage = new Usage(formatAddress({ host: socket.remoteAddress ?? '', port: socket.remotePort ?? 0 }));
  }

  callEnded(): void {
    if (--this.calls === 0) this.usedMs = performance.now();
  }
}

/** How many connections a process with this setting and so many descriptors can take. */
export function connectionLimit(maxConnections: number, descriptors: number = descriptorLimit()): number {
  return Math.min(maxConnections, Math.max(descriptors - RESERVED_DESCRIPTORS, Math.floor(descriptors / 2)));
}

/** Known only on Linux. */
function descriptorLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

/** Caps the connections of the client port. */
export class Connections {
  private readonly open = new Map<string, Connection>();
  private readonly dropped: Counter<'reason'>;
  private warnedMs = -Infinity;
  /** No connection can have been idle for long enough before this. */
  private searchAtMs = 0;

  constructor(
    private readonly limit: number,
    registry: Registry,
    private readonly log: Logger,
  ) {
    gauge(registry, 'synod_client_connections', 'Open connections to the client port.', () => this.open.size);
    gauge(registry, 'synod_client_connections_limit', 'How many the client port takes.', () => limit);
    this.dropped = new Counter({
      name: 'synod_client_connections_dropped_total',
      help: 'Connections closed at the limit: an idle one to make room, or a new one that was refused',
      labelNames: ['reason'],
      registers: [registry],
    });
    for (const reason of ['idle', 'refused']) this.dropped.inc({ reason }, 0);
  }

  /** Closes the socket and returns false if there is no room for it. */
  admit(socket: Socket): boolean {
    if (socket.remoteAddress === undefined || (this.open.size >= this.limit && !this.makeRoom(socket))) {
      socket.destroy();
      return false;
    }
    const connection = new Connection(nameOf(socket), socket);
    this.open.set(connection.name, connection);
    socket.once('close', () => this.open.get(connection.name) === connection && this.open.delete(connection.name));
    return true;
  }

  all(): Connection[] {
    return [...this.open.values()];
  }

  /** `socket` may be TLS around the one that was admitted. */
  of(socket: Socket): Connection {
    const name = nameOf(socket);
    return this.open.get(name) ?? new Connection(name, socket);
  }

  private makeRoom(newcomer: Socket): boolean {
    const nowMs = performance.now();
    const idle = nowMs >= this.searchAtMs ? this.longestIdle(nowMs) : undefined;
    this.dropped.inc({ reason: idle ? 'idle' : 'refused' });
    if (nowMs - this.warnedMs >= WARN_EVERY_MS) {
      this.warnedMs = nowMs;
      this.log.warn(
        { limit: this.limit, from: newcomer.remoteAddress },
        'the client port is full, so it closes idle connections and refuses new ones: look for a client that leaks ' +
          'them, or raise --max-connections and the limit on open files',
      );
    }
    if (idle === undefined) return false;
    this.open.delete(idle.name);
    idle.sayGoodbye();
    idle.socket.destroy();
    return true;
  }

  private longestIdle(nowMs: number): Connection | undefined {
    let found: Connection | undefined;
    for (const connection of this.open.values()) {
      if (connection.calls === 0 && connection.usedMs < (found?.usedMs ?? Infinity)) found = connection;
    }
    this.searchAtMs = (found?.usedMs ?? nowMs) + IDLE_MS;
    return nowMs >= this.searchAtMs ? found : undefined;
  }
}

function nameOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress}:${remotePort} to ${localAddress}`;
}
