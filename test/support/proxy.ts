import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { defer } from './cleanup.js';

export interface Proxy {
  port: number;
  /** Closes all connections. New ones are still accepted. */
  cut(): void;
  /** Simulates half-open connections: accepts new ones, discards all data, and closes nothing. */
  freeze(): void;
  /** Forwards requests and discards the replies. */
  dropReplies(): void;
  /** Ends `freeze` or `dropReplies`. A stream that has lost data goes on discarding. */
  thaw(): void;
  /** Silently discards all data on the open connections, as a load balancer does to idle ones. New connections work. */
  blackholeOpenConnections(): void;
  /** The number of bytes discarded so far. */
  swallowed(): number;
}

/**
 * A TCP proxy between two loopback ports that injects network faults. From the first request that contains `failAt`,
 * it discards replies, and also requests unless `forwardRequests` is set.
 */
export async function startProxy(
  targetPort: number,
  { failAt = '', forwardRequests = false } = {},
): Promise<Proxy> {
  const sockets = new Set<Socket>();
  const blackholed = new WeakSet<Socket>();
  let passes = { requests: true, replies: true };
  let swallowed = 0;

  function forward(from: Socket, to: Socket, direction: keyof typeof passes) {
    // TCP never delivers a stream with a hole in it.
    let broken = false;
    sockets.add(from);
    from.on('data', (chunk: Buffer) => {
      if (failAt && direction === 'requests' && chunk.includes(failAt))
        passes = { requests: forwardRequests, replies: false };
      broken ||= !passes[direction] || blackholed.has(from);
      if (broken) swallowed += chunk.length;
      else to.write(chunk);
    });
    from.on('error', () => {});
    from.on('close', () => {
      sockets.delete(from);
      if (passes[direction]) to.end();
    });
  }

  const server = createServer({ noDelay: true }, (client) => {
    const target = connect({ host: '127.0.0.1', port: targetPort, noDelay: true });
    forward(client, target, 'requests');
    forward(target, client, 'replies');
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');

  const cut = () => sockets.forEach((socket) => socket.destroy());
  defer(async () => {
    cut();
    await once(server.close(), 'close');
  });

  return {
    port: (server.address() as AddressInfo).port,
    cut,
    blackholeOpenConnections: () => sockets.forEach((socket) => blackholed.add(socket)),
    swallowed: () => swallowed,
    freeze: () => void (passes = { requests: false, replies: false }),
    dropReplies: () => void (passes = { requests: true, replies: false }),
    thaw: () => void (passes = { requests: true, replies: true }),
  };
}
