import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { root } from '../../scripts/lib/paths.js';
import { tempDir } from './cleanup.js';
import { binary } from './installed.js';

export interface Service {
  image?: string;
  build?: { context: string; target?: string };
  user?: string;
  command?: string[];
  environment?: Record<string, string>;
  ports?: string[];
  volumes?: string[];
  depends_on?: Record<string, { condition: string }>;
  healthcheck?: { test: string[] };
}

export type Services = Record<string, Service>;

/** The services as docker-compose validates, merges and fills them in. It needs no engine for that. */
export function composeConfig(files: string[], variables: Record<string, string> = {}): Services {
  // Keeps a developer's own .env out.
  const envFile = join(tempDir(), 'empty.env');
  writeFileSync(envFile, '');
  const args = ['--env-file', envFile, ...files.flatMap((file) => ['-f', file]), 'config'];
  const env = { PATH: process.env.PATH, ...variables };
  const text = execFileSync(binary('compose'), args, { cwd: root, env, encoding: 'utf8' });
  return parse(text.replaceAll('$$', '$')).services;
}
