import { type Channel, connect } from 'amqplib';
import { startRabbitNode, type RabbitOptions } from '../../scripts/lib/rabbitmq.js';
import { currentScope } from './cleanup.js';
import { binary } from './installed.js';

export interface RabbitServer {
  port: number;
  /** Listens only when the node was given certificates. */
  tlsPort: number;
  /** The Erlang machine's; it changes with a restart. */
  readonly pid: number;
  url(vhost?: string): string;
  /** A channel on a new connection, which is closed after the test. */
  channel(vhost?: string): Promise<Channel>;
  /** Runs rabbitmqctl on this node, and returns what it printed. */
  ctl(...args: string[]): Promise<string>;
  /** An orderly shutdown. */
  stop(): Promise<void>;
  /** Stops the node if it runs, and starts it on the same port and data. */
  restart(): Promise<void>;
  kill(): Promise<void>;
}

export async function startRabbit(options: RabbitOptions = {}): Promise<RabbitServer> {
  const node = await startRabbitNode(currentScope(), (name) => binary('rabbitmq', name), options);
  return Object.assign(node, {
    async channel(vhost?: string) {
      const connection = (await connect(node.url(vhost), { noDelay: true })).on('error', () => {});
      currentScope().defer(() => connection.close().catch(() => {}));
      return (await connection.createChannel()).on('error', () => {});
    },
  });
}
