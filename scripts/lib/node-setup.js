import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from './command.js';
import { root } from './paths.js';

/**
 * @param {string} lockFile
 * @returns {Record<string, { version?: string, optional?: boolean }>}
 */
function packagesIn(lockFile) {
  const path = join(root, lockFile);
  return existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')).packages : {};
}

/** Compares with npm's own record of what it installed, so an install made by hand counts too. */
export function ensureNodeModules() {
  const installed = packagesIn('node_modules/.package-lock.json');
  const current = Object.entries(packagesIn('package-lock.json')).every(
    ([path, { version, optional }]) => path === '' || optional || installed[path]?.version === version,
  );
  if (current) return;
  console.error('Installing npm packages...');
  run('npm', ['install', '--no-save', '--include=dev', '--no-audit', '--no-fund']);
}

export function build() {
  if (!process.env.MCP_CELERY_SKIP_BUILD) run(process.execPath, ['scripts/build.js']);
}
