import { randomInt } from 'node:crypto';
import { createServer, type Server } from 'node:net';
import { ROLES, type Role } from '../peer/messages.js';

export { ROLES, type Role };

/** What a process runs. A node has all three roles. */
export type Kind = Role | 'node';

export const LOOPBACK = '127.0.0.1';
export const MAX_PROCESSES_PER_ROLE = 20;
/** A local cluster's fixed ports are all below its first port plus this. */
export const PORT_SPAN = 200;
/** Below the ports that systems hand to outgoing connections, which could take one while its process is down. */
const RESERVABLE = { first: 10_000, blocks: 110 };

/** Ports come in bands of 20: clients, then each role's peer ports, then each role's metrics ports. */
export function portsOf(
  firstPort: number,
  role: Role,
  index: number,
): { client: number; peer: number; metrics: number } {
  const inBand = (band: number): number => firstPort + band * MAX_PROCESSES_PER_ROLE + index;
  const rank = ROLES.indexOf(role);
  return { client: inBand(0), peer: inBand(1 + rank), metrics: inBand(1 + ROLES.length + rank) };
}

/** The first of `ports` that cannot be listened on. */
export async function findTakenPort(ports: Iterable<number>): Promise<number | undefined> {
  for (const port of ports) {
    const server = await tryListen(port);
    if (server === undefined) return port;
    await new Promise((resolve) => server.close(resolve));
  }
  return undefined;
}

export interface PortBlock {
  /** This port and the 198 after it are free. */
  readonly port: number;
  release(): void;
}

/** Finds free ports for one cluster. Listening on the block's last port keeps every other caller on the machine out. */
export async function reservePorts(): Promise<PortBlock> {
  const start = randomInt(RESERVABLE.blocks);
  for (let tried = 0; tried < RESERVABLE.blocks; tried++) {
    const port = RESERVABLE.first + ((start + tried) % RESERVABLE.blocks) * PORT_SPAN;
    const claim = await tryListen(port + PORT_SPAN - 1);
    if (claim === undefined) continue;
    if ((await findTakenPort(Array.from({ length: PORT_SPAN - 1 }, (_, index) => port + index))) === undefined) {
      claim.unref();
      return { port, release: () => void claim.close() };
    }
    claim.close();
  }
  throw new Error(`there are no ${PORT_SPAN} free ports in a row: stop some local clusters`);
}

function tryListen(port: number): Promise<Server | undefined> {
  return new Promise((resolve, reject) => {
    const server = createServer((socket) => socket.destroy());
    server.on('error', (error: NodeJS.ErrnoException) =>
      error.code === 'EADDRINUSE' ? resolve(undefined) : reject(error),
    );
    server.listen(port, LOOPBACK, () => resolve(server));
  });
}
