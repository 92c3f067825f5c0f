import { spawnSync } from 'node:child_process';
import { freePort } from '../../scripts/lib/port.js';
import type { startProcess } from '../../scripts/lib/process.js';
import { until } from '../../scripts/lib/until.js';
import { buildImage } from './docker-build.js';
import type { Service, Services } from './docker-config.js';
import { container } from './docker-container.js';
import { startRabbit } from './rabbitmq.js';
import { startRedis } from './redis.js';

interface Running {
  /** From the port in the container to the one on the loopback interface. */
  ports: Map<number, number>;
  /** Absent for a stock image. */
  process?: ReturnType<typeof startProcess>;
  passes(check: string[]): Promise<boolean>;
}

/** `docker compose up` with local processes. Resolves when all have started and passed their health checks. */
export async function composeUp(services: Services): Promise<Record<string, Running>> {
  const starts = new Map<string, Promise<Running>>();
  const running: Record<string, Running> = {};

  async function start(name: string): Promise<Running> {
    const service = services[name]!;
    await Promise.all(Object.keys(service.depends_on ?? {}).map(up));
    const started = await (service.build ? startBuilt(service, running) : startStock(service));
    if (service.healthcheck) await healthy(name, started, service.healthcheck.test);
    return (running[name] = started);
  }

  function up(name: string): Promise<Running> {
    if (!starts.has(name)) starts.set(name, start(name));
    return starts.get(name)!;
  }

  // All settle first, so that nothing starts after a failed test has been cleaned up.
  await Promise.allSettled(Object.keys(services).map(up));
  await Promise.all(starts.values());
  return running;
}

async function healthy(name: string, service: Running, [form, ...words]: string[]) {
  const check = form === 'CMD-SHELL' ? ['sh', '-c', ...words] : words;
  try {
    await until(() => {
      if (service.process?.alive() === false) throw new Error('It exited.');
      return service.passes(check);
    }, 30_000);
  } catch (cause) {
    throw new Error(`${name} did not become healthy:\n${service.process?.output() ?? ''}`, { cause });
  }
}

async function startBuilt(service: Service, others: Record<string, Running>): Promise<Running> {
  const image = await buildImage(service.build!.context, service.build!.target);
  const ports = new Map<number, number>();
  for (const port of image.ports) ports.set(port, await freePort());

  // A service reaches itself and those it depends on. Any other address fails before it can be dialled.
  const hosts = new Map(Object.keys(service.depends_on ?? {}).map((name) => [name, others[name]!.ports]));
  hosts.set('0.0.0.0', ports).set('127.0.0.1', ports);
  const { start, exec } = container(image, service, (text) =>
    text.replace(/([\w.-]+):(\d+)(?=\/|$)/g, (address, host: string, port: string) => {
      const local = hosts.get(host)?.get(Number(port));
      if (!local) throw new Error(`${address} is neither this service nor one that it depends on`);
      return `127.0.0.1:${local}`;
    }),
  );
  return { ports, process: start(), passes: async (check) => (await exec(check).exited) === 0 };
}

/** The installed server stands in for the image, and its own command-line client runs the health check. */
async function startStock({ image, command, environment }: Service): Promise<Running> {
  if (command || environment) throw new Error(`Cannot replay a command or environment for ${image}`);
  if (/^redis:\d/.test(image!)) {
    const { port } = await startRedis();
    return {
      ports: new Map([[6379, port]]),
      passes: async ([program, ...args]) =>
        program === 'redis-cli' && spawnSync(program, ['-p', String(port), ...args]).status === 0,
    };
  }
  if (/^rabbitmq:\d/.test(image!)) {
    const rabbit = await startRabbit();
    return {
      ports: new Map([[5672, rabbit.port]]),
      passes: async ([program, ...args]) => program === 'rabbitmqctl' && rabbit.ctl(...args).then(() => true),
    };
  }
  throw new Error(`No stand-in for the image ${image}`);
}
