import { type Channel, connect } from 'amqplib';
import { startRabbitNode, startRabbitNodes, type RabbitOptions } from '../../scripts/lib/rabbitmq.js';
import { currentScope } from './cleanup.js';
import { binary } from './installed.js';

export interface RabbitServer {
  /** The Erlang node name, as rabbitmqctl prints it. */
  name: string;
  port: number;
  /** Listens only when the node was given certificates. */
  tlsPort: number;
  /** The pid of the Erlang VM, which changes with a restart. */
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

const command = (name: string) => binary('rabbitmq', name);

export async function startRabbit(options: RabbitOptions = {}): Promise<RabbitServer> {
  return withChannels(await startRabbitNode(currentScope(), command, options));
}

/** Three nodes in one cluster. */
export async function startRabbitCluster(): Promise<RabbitServer[]> {
  return (await startRabbitNodes(currentScope(), command)).map(withChannels);
}

function withChannels(node: Omit<RabbitServer, 'channel'>): RabbitServer {
  return Object.assign(node, {
    async channel(vhost?: string) {
      const connection = (await connect(node.url(vhost), { noDelay: true })).on('error', () => {});
      currentScope().defer(() => connection.close().catch(() => {}));
      return (await connection.createChannel()).on('error', () => {});
    },
  });
}
