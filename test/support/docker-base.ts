import { execFileSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { venvPython } from '../../scripts/lib/paths.js';
import { fileScope } from './cleanup.js';

const made = new Map<string, string>();

/** A PATH that stands in for a base image. It holds the runtime and a shell, so a call to curl fails here too. */
export function basePath(image: string): string {
  const [, runtime] = /^(node|python):\d[\d.]*-slim$/.exec(image) ?? [];
  if (!runtime) throw new Error(`No stand-in for the base image ${image}`);
  if (!made.has(runtime)) {
    const bin = runtime === 'node' ? node() : python();
    symlinkSync('/bin/sh', join(bin, 'sh'));
    made.set(runtime, bin);
  }
  return made.get(runtime)!;
}

function node(): string {
  const bin = fileScope.tempDir();
  symlinkSync(process.execPath, join(bin, 'node'));
  symlinkSync(execFileSync('sh', ['-c', 'command -v npm'], { encoding: 'utf8' }).trim(), join(bin, 'npm'));
  return bin;
}

function python(): string {
  const venv = fileScope.tempDir();
  execFileSync(venvPython, ['-m', 'venv', venv]);
  return join(venv, 'bin');
}
