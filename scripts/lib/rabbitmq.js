import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { freePort } from './port.js';
import { startProcess } from './process.js';

// One scheduler that never spins starts fastest on a small machine, and leaves the processor to the tests.
const LEAN = '+S 1:1 +SDcpu 1 +SDio 2 +sbwt none +sbwtdcpu none +sbwtdio none';

/** @typedef {{ tls?: { ca: string, cert: string, key: string } }} RabbitOptions Paths of PEM files. */

/**
 * @param {number} port
 * @param {number} tlsPort
 * @param {RabbitOptions} options
 */
function configuration(port, tlsPort, { tls }) {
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

/**
 * Starts a private RabbitMQ on the loopback interface, which shares nothing with one that is installed.
 * @param {import('./scope.js').Scope} scope
 * @param {(name: string) => string} binary Finds one of RabbitMQ's commands.
 * @param {RabbitOptions} [options]
 */
export async function startRabbitNode(scope, binary, options = {}) {
  const dir = scope.tempDir();
  const [port, tlsPort, nodePort] = await Promise.all([freePort(), freePort(), freePort()]);
  const file = (/** @type {string} */ name, /** @type {string} */ text) => {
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
  const epmd = startProcess(scope, binary('epmd'), ['-d'], { env });
  await epmd.ready(() => epmd.output().includes('running'));

  async function launch() {
    const node = startProcess(scope, binary('rabbitmq-server'), [], { cwd: dir, env });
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
    /** @param {string[]} args */
    async ctl(...args) {
      return (await promisify(execFile)(binary('rabbitmqctl'), ['--quiet', ...args], { cwd: dir, env }))
        .stdout;
    },
    stop: () => node.stop(),
    kill: () => node.kill(),
    async restart() {
      await node.stop();
      node = await launch();
    },
  };
}
