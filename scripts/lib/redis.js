import { execFileSync } from 'node:child_process';
import { succeeds } from './command.js';
import { venvPython } from './paths.js';
import { freePort } from './port.js';
import { startProcess } from './process.js';
import { ensurePythonPackages } from './python-setup.js';

const FIND_BUNDLED_SERVER = `
from importlib.metadata import distributions
files = (file for package in distributions() for file in package.files or [])
print(next(file.locate() for file in files if file.name in ("valkey-server", "redis-server")))
`;

/** The redis-server on PATH, else one from a Python wheel, which is installed if need be. */
export function findRedisServer() {
  if (succeeds('redis-server', ['--version'])) return 'redis-server';
  ensurePythonPackages('redis');
  return execFileSync(venvPython, ['-c', FIND_BUNDLED_SERVER], { encoding: 'utf8' }).trim();
}

/**
 * Starts a private Redis on the loopback interface that saves nothing.
 * @param {import('./scope.js').Scope} scope
 * @param {{ args?: string[], port?: number }} [options]
 */
export async function startRedis(scope, { args = [], port: wantedPort } = {}) {
  const port = wantedPort ?? (await freePort());
  const server = startProcess(
    scope,
    findRedisServer(),
    ['--bind', '127.0.0.1', '--port', String(port), '--save', '', ...args],
    { cwd: scope.tempDir() },
  );
  await server.ready(() => /ready to accept connections/i.test(server.output()));
  return { port, pid: server.pid, url: (db = 0) => `redis://127.0.0.1:${port}/${db}`, stop: server.kill };
}
