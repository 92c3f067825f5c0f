import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { defer } from './cleanup.js';

export interface Proxy {
  port: number;
  /** Closes all connections. New ones are still accepted. */
  cut(): void;
  /** Half-open: accepts connections, swallows what both sides send, and closes nothing. */
  freeze(): void;
  /** Forwards requests and swallows the answers. */
  dropReplies(): void;
  /** Forwards again. What was swallowed stays lost, and a connection that lost any stays deaf. */
  thaw(): void;
  /** As a balancer does with idle connections: those that are open go deaf without a word, and new ones work. */
  blackholeOpenConnections(): void;
  /** Bytes so far. */
  swallowed(): number;
}

/** A TCP proxy from one loopback port to another, that fails as networks do. It goes deaf at a request with the text `failAt`, which it may be `passing` on. */
export async function startProxy(
  targetPort: number,
  { failAt = '', forwardRequests = false } = {},
): Promise<Proxy> {
  const sockets = new Set<Socket>();
  const forgotten = new WeakSet<Socket>();
  let passes = { requests: true, replies: true };
  let swallowed = 0;

  function forward(from: Socket, to: Socket, direction: keyof typeof passes) {
    // TCP never delivers a stream with a hole in it.
    let broken = false;
    sockets.add(from);
    from.on('data', (chunk: Buffer) => {
      if (failAt && direction === 'requests' && chunk.includes(failAt))
        passes = { requests: forwardRequests, replies: false };
      broken ||= !passes[direction] || forgotten.has(from);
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
    blackholeOpenConnections: () => sockets.forEach((socket) => forgotten.add(socket)),
    swallowed: () => swallowed,
    freeze: () => void (passes = { requests: false, replies: false }),
    dropReplies: () => void (passes = { requests: true, replies: false }),
    thaw: () => void (passes = { requests: true, replies: true }),
  };
}
