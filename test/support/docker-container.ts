import { cpSync, readdirSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { startProcess } from '../../scripts/lib/process.js';
import { currentScope, tempDir } from './cleanup.js';
import type { Image } from './docker-build.js';
import type { Service } from './docker-config.js';

/** Runs commands as a container would: in the image's files, with no environment but its own. */
export function container(image: Image, service: Service, mapAddresses = (text: string) => text) {
  for (const volume of service.volumes ?? []) {
    const [source, target] = volume.split(':');
    cpSync(source!, join(image.root, target!), { recursive: true });
  }
  const inImage = (text: string) => readdirSync(image.root).some((name) => text.startsWith(`/${name}/`));
  const localize = (text: string) => (inImage(text) ? join(image.root, text) : mapAddresses(text));

  const variables = Object.entries({ ...image.env, ...service.environment });
  const home = tempDir();
  const env = {
    HOME: home,
    TMPDIR: home,
    HOSTNAME: hostname(),
    ...Object.fromEntries(variables.map(([name, value]) => [name, localize(value)])),
  };
  const cwd = join(image.root, image.workdir);

  function exec(command: string[]) {
    const [program, ...args] = command.map(localize);
    return startProcess(currentScope(), program!, args, { cwd, env });
  }
  return { exec, start: () => exec([...image.entrypoint, ...(service.command ?? image.cmd)]) };
}
