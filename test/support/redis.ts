import { Redis } from 'ioredis';
import { startRedis as startServer } from '../../scripts/lib/redis.js';
import { currentScope } from './cleanup.js';

export interface RedisServer {
  port: number;
  pid: number;
  url(db?: number): string;
  /** A new connection, closed when the server stops. */
  client(db?: number, credentials?: { username?: string; password?: string }): Redis;
  stop(): Promise<void>;
}

export async function startRedis(options: { args?: string[]; port?: number } = {}): Promise<RedisServer> {
  const scope = currentScope();
  const server = await startServer(scope, options);
  const clients: Redis[] = [];
  const disconnect = () => clients.splice(0).forEach((client) => client.disconnect());
  scope.defer(disconnect);

  return {
    ...server,
    client(db = 0, credentials = {}) {
      const client = new Redis({ host: '127.0.0.1', port: server.port, db, ...credentials });
      clients.push(client);
      // Commands reject by themselves; without a listener ioredis would print each error too.
      return client.on('error', () => {});
    },
    async stop() {
      disconnect();
      await server.stop();
    },
  };
}
