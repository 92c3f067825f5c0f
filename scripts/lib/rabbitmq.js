import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { freePort } from './port.js';
import { startProcess } from './process.js';

// One scheduler that never spins starts fastest on a small machine, and leaves the processor to the tests.
const LOW_CPU_FLAGS = '+S 1:1 +SDcpu 1 +SDio 2 +sbwt none +sbwtdcpu none +sbwtdio none';

/** @typedef {{ tls?: { ca: string, cert: string, key: string } }} RabbitOptions Paths of PEM files. */
/** @typedef {import('./scope.js').Scope} Scope */
/** @typedef {(name: string) => string} Binary Finds one of RabbitMQ's commands. */
/** @typedef {{ name: string, seed?: string, epmdPort: number, cookie: string }} Membership `seed` is the node to join. */

/**
 * @param {number} port
 * @param {number} tlsPort
 * @param {RabbitOptions} options
 * @param {Membership} membership
 */
function configuration(port, tlsPort, { tls }, { name, seed }) {
  const lines = [`listeners.tcp.1 = 127.0.0.1:${port}`, 'log.console = true', 'log.file = false'];
  if (seed) {
    lines.push(
      'cluster_formation.peer_discovery_backend = classic_config',
      `cluster_formation.classic_config.nodes.1 = ${seed}`,
      `cluster_formation.classic_config.nodes.2 = ${name}`,
    );
  }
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
 * Starts the epmd that a cluster's nodes share. If Erlang started epmd, it would be a daemon that outlives the tests.
 * @param {Scope} scope
 * @param {Binary} binary
 */
async function startPortMapper(scope, binary) {
  const epmdPort = await freePort();
  const env = { ERL_EPMD_PORT: String(epmdPort), ERL_EPMD_ADDRESS: '127.0.0.1' };
  const epmd = startProcess(scope, binary('epmd'), ['-d'], { env });
  await epmd.ready(() => epmd.output().includes('running'));
  return { epmdPort, cookie: randomUUID() };
}

/**
 * Starts a private RabbitMQ on the loopback interface, which shares nothing with one that is installed.
 * @param {Scope} scope
 * @param {Binary} binary
 * @param {RabbitOptions} [options]
 */
export async function startRabbitNode(scope, binary, options = {}) {
  return startMember(scope, binary, options, {
    name: 'test@localhost',
    ...(await startPortMapper(scope, binary)),
  });
}

/**
 * Starts three such nodes as one cluster.
 * @param {Scope} scope
 * @param {Binary} binary
 */
export async function startRabbitNodes(scope, binary) {
  const shared = await startPortMapper(scope, binary);
  const seed = 'first@localhost';
  const first = await startMember(scope, binary, {}, { ...shared, name: seed });
  const joining = (/** @type {string} */ name) => startMember(scope, binary, {}, { ...shared, name, seed });
  return [first, ...(await Promise.all([joining('second@localhost'), joining('third@localhost')]))];
}

/**
 * @param {Scope} scope
 * @param {Binary} binary
 * @param {RabbitOptions} options
 * @param {Membership} membership
 */
async function startMember(scope, binary, options, membership) {
  const dir = scope.tempDir();
  const [port, tlsPort, nodePort] = await Promise.all([freePort(), freePort(), freePort()]);
  const file = (/** @type {string} */ name, /** @type {string} */ text) => {
    writeFileSync(join(dir, name), text);
    return join(dir, name);
  };
  writeFileSync(join(dir, '.erlang.cookie'), membership.cookie, { mode: 0o400 });
  const env = {
    PATH: process.env.PATH,
    LANG: 'C.UTF-8',
    HOME: dir,
    ERL_EPMD_PORT: String(membership.epmdPort),
    ERL_AFLAGS: '-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}',
    ERL_CRASH_DUMP_SECONDS: '0',
    RABBITMQ_NODENAME: membership.name,
    RABBITMQ_DIST_PORT: String(nodePort),
    RABBITMQ_CONF_ENV_FILE: file('env.conf', ''),
    RABBITMQ_CONFIG_FILE: file('rabbitmq.conf', configuration(port, tlsPort, options, membership)),
    RABBITMQ_ADVANCED_CONFIG_FILE: file('advanced.config', '[].\n'),
    RABBITMQ_ENABLED_PLUGINS_FILE: file('plugins', '[].\n'),
    RABBITMQ_MNESIA_BASE: join(dir, 'data'),
    RABBITMQ_LOG_BASE: join(dir, 'log'),
    // Makes the start script exec the Erlang VM, so that the pid is the VM's.
    RUNNING_UNDER_SYSTEMD: 'true',
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: LOW_CPU_FLAGS,
    RABBITMQ_CTL_ERL_ARGS: LOW_CPU_FLAGS,
    ERL_EPMD_ADDRESS: '127.0.0.1',
  };

  async function launch() {
    const node = startProcess(scope, binary('rabbitmq-server'), [], { cwd: dir, env });
    await node.ready(() => node.output().includes('Server startup complete'));
    return node;
  }
  let node = await launch();
  const url = (vhost = '/') => `amqp://guest:guest@127.0.0.1:${port}/${encodeURIComponent(vhost)}`;

  return {
    name: membership.name,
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
