import { cpSync, mkdirSync, readFileSync } from 'node:fs';
import { isAbsolute, join, resolve } from 'node:path';
import { isolatedEnv } from '../../scripts/lib/env.js';
import { startProcess } from '../../scripts/lib/process.js';
import { fileScope } from './cleanup.js';
import { basePath } from './docker-base.js';
import { copy, dockerignore } from './docker-context.js';

/** What a Dockerfile's stage leaves behind. `root` is a temporary folder that stands for `/`. */
export interface Image {
  root: string;
  workdir: string;
  env: Record<string, string>;
  user: string;
  ports: number[];
  entrypoint: string[];
  cmd: string[];
}

interface Stage {
  name: string;
  from: string;
  steps: string[];
}

const cache = new Map<string, Promise<Image>>();

/** Replays a stage (by default the last) and those it draws on. An instruction that it cannot replay fails. */
export function buildImage(
  context: string,
  target?: string,
  dockerfile = readFileSync(join(context, 'Dockerfile'), 'utf8'),
): Promise<Image> {
  const stages = parse(dockerfile);
  const inputs = ({ from, steps }: Stage) =>
    stages.filter(({ name }) => name === from || steps.some((step) => step.includes(`--from=${name} `)));
  const keyOf = (stage: Stage): string => JSON.stringify([resolve(context), stage, inputs(stage).map(keyOf)]);

  async function replay(stage: Stage): Promise<Image> {
    const built = new Map(
      await Promise.all(inputs(stage).map(async (s) => [s.name, await build(s)] as const)),
    );
    const image = derive(built.get(stage.from) ?? stage.from);
    for (const step of stage.steps) await apply(step, image, context, built);
    return image;
  }

  function build(stage: Stage): Promise<Image> {
    const key = keyOf(stage);
    if (!cache.has(key)) cache.set(key, replay(stage));
    return cache.get(key)!;
  }

  const stage = target ? stages.find(({ name }) => name === target) : stages.at(-1);
  if (!stage) throw new Error(`The Dockerfile has no stage ${target}`);
  return build(stage);
}

function parse(dockerfile: string): Stage[] {
  const stages: Stage[] = [];
  for (const line of dockerfile.replaceAll('\\\n', '').split('\n')) {
    const [, from, name] = /^FROM (\S+) AS (\S+)$/.exec(line) ?? [];
    if (from && name) stages.push({ name, from, steps: [] });
    else if (line && !line.startsWith('#')) stages.at(-1)!.steps.push(line);
  }
  return stages;
}

function derive(parent: Image | string): Image {
  const root = fileScope.tempDir();
  if (typeof parent === 'string') {
    const env = { PATH: basePath(parent) };
    return { root, workdir: '/', env, user: 'root', ports: [], entrypoint: [], cmd: [] };
  }
  cpSync(parent.root, root, { recursive: true, verbatimSymlinks: true });
  return { ...parent, root };
}

async function apply(step: string, image: Image, context: string, stages: Map<string, Image>) {
  const [instruction, ...words] = step.split(/ +/);
  const text = words.join(' ');
  const inImage = (path: string) => join(image.root, isAbsolute(path) ? '' : image.workdir, path);

  if (instruction === 'WORKDIR') {
    mkdirSync(inImage(text), { recursive: true });
    image.workdir = text;
  } else if (instruction === 'COPY') {
    const stage = stages.get(/^--from=(\S+)/.exec(text)?.[1] ?? '');
    const target = inImage(words.at(-1)!);
    for (const source of words.slice(stage ? 1 : 0, -1)) {
      if (stage) copy(stage.root, source, target);
      else copy(context, source, target, dockerignore(context));
    }
  } else if (instruction === 'ENV') {
    image.env = { ...image.env, ...Object.fromEntries(words.map((word) => word.split(/=(.*)/, 2))) };
  } else if (instruction === 'RUN') await run(text, image);
  else if (instruction === 'USER') image.user = text;
  else if (instruction === 'EXPOSE') image.ports = words.map(Number);
  else if (instruction === 'ENTRYPOINT') image.entrypoint = JSON.parse(text);
  else if (instruction === 'CMD') image.cmd = JSON.parse(text);
  else throw new Error(`Cannot replay ${step}`);
}

async function run(script: string, image: Image) {
  // The developer's registry settings and caches apply; the packages of this checkout do not.
  const env = isolatedEnv({
    NODE_ENV: undefined,
    NODE_PATH: undefined,
    PYTHONPATH: undefined,
    npm_config_prefer_offline: 'true',
    ...image.env,
  });
  const step = startProcess(fileScope, '/bin/sh', ['-c', script], {
    cwd: join(image.root, image.workdir),
    env,
  });
  if ((await step.exited) !== 0) throw new Error(`RUN ${script} failed:\n${step.output()}`);
}
