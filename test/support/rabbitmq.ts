import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { type Channel, connect } from 'amqplib';
import { freePort } from '../../scripts/lib/port.js';
import { startProcess } from '../../scripts/lib/process.js';
import { currentScope } from './cleanup.js';
import { binary } from './installed.js';

// One scheduler that never spins starts fastest on a small machine, and leaves the processor to the tests.
const LEAN = '+S 1:1 +SDcpu 1 +SDio 2 +sbwt none +sbwtdcpu none +sbwtdio none';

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

export interface RabbitOptions {
  /** Paths of PEM files. */
  tls?: { ca: string; cert: string; key: string };
}

function configuration(port: number, tlsPort: number, { tls }: RabbitOptions): string {
  const lines = [`listeners.tcp.1 = 127.0.0.1:${port}`, 'log.console = true', 'log.file = false'];
  if (tls) {
    lines.push(
      `listeners.ssl.1 = 127.0.0.1:${tlsPort}`,
      `ssl_options.cacertfile = ${tls.ca}`,
      `ssl_options.certfile = ${tls.cert}`,
      `ssl_options.keyfile = ${tls.key}`,
    );
  }
  return `${lines.join('\n')}\n`;
}

/** Starts a private RabbitMQ on the loopback interface, which shares nothing with one that is installed. */
export async function startRabbit(options: RabbitOptions = {}): Promise<RabbitServer> {
  const scope = currentScope();
  const dir = scope.tempDir();
  const [port, tlsPort, nodePort] = await Promise.all([freePort(), freePort(), freePort()]);
  const file = (name: string, text: string) => {
    writeFileSync(join(dir, name), text);
    return join(dir, name);
  };
  const epmdPort = await freePort();
  const env = {
    PATH: process.env.PATH,
    LANG: 'C.UTF-8',
    HOME: dir,
    ERL_EPMD_PORT: String(epmdPort),
    ERL_AFLAGS: '-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}',
    ERL_CRASH_DUMP_SECONDS: '0',
    RABBITMQ_NODENAME: 'test@localhost',
    RABBITMQ_DIST_PORT: String(nodePort),
    RABBITMQ_CONF_ENV_FILE: file('env.conf', ''),
    RABBITMQ_CONFIG_FILE: file('rabbitmq.conf', configuration(port, tlsPort, options)),
    RABBITMQ_ADVANCED_CONFIG_FILE: file('advanced.config', '[].\n'),
    RABBITMQ_ENABLED_PLUGINS_FILE: file('plugins', '[].\n'),
    RABBITMQ_MNESIA_BASE: join(dir, 'data'),
    RABBITMQ_LOG_BASE: join(dir, 'log'),
    // The start script then becomes the Erlang machine, instead of staying around it.
    RUNNING_UNDER_SYSTEMD: 'true',
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: LEAN,
    RABBITMQ_CTL_ERL_ARGS: LEAN,
    ERL_EPMD_ADDRESS: '127.0.0.1',
  };

  // Left to Erlang, the port mapper would be a daemon that outlives the tests.
  const epmd = startProcess(scope, binary('rabbitmq', 'epmd'), ['-d'], { env });
  await epmd.ready(() => epmd.output().includes('running'));

  async function launch() {
    const node = startProcess(scope, binary('rabbitmq'), [], { cwd: dir, env });
    await node.ready(() => node.output().includes('Server startup complete'));
    return node;
  }
  let node = await launch();
  const url = (vhost = '/') => `amqp://guest:guest@127.0.0.1:${port}/${encodeURIComponent(vhost)}`;

  return {
    port,
    tlsPort,
    get pid() {
      return node.pid;
    },
    url,
    async channel(vhost) {
      const connection = (await connect(url(vhost), { noDelay: true })).on('error', () => {});
      currentScope().defer(() => connection.close().catch(() => {}));
      return (await connection.createChannel()).on('error', () => {});
    },
    async ctl(...args) {
      const command = join(dirname(binary('rabbitmq')), 'rabbitmqctl');
      return (await promisify(execFile)(command, ['--quiet', ...args], { cwd: dir, env })).stdout;
    },
    stop: () => node.stop(),
    kill: () => node.kill(),
    async restart() {
      await node.stop();
      node = await launch();
    },
  };
}
