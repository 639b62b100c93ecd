import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';

/** A Service's address: each new connection goes to the next of `backends`, and is refused if there is none. */
export async function startServiceProxy(
  address: { host: string; port: number },
  backends: () => { host: string; port: number }[],
): Promise<() => void> {
  const sockets = new Set<Socket>();
  let connections = 0;
  const server = createServer({ noDelay: true }, (client) => {
    const ready = backends();
    if (ready.length === 0) return void client.resetAndDestroy();
    const pod = connect({ ...ready[connections++ % ready.length], noDelay: true });
    for (const [from, to] of [
      [client, pod],
      [pod, client],
    ]) {
      sockets.add(from);
      from.on('error', () => to.destroy()).on('close', () => sockets.delete(from));
      from.pipe(to);
    }
  });
  await once(server.listen(address), 'listening');
  return () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
}
