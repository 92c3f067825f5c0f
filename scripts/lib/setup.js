import { build, ensureNodeModules } from './node-setup.js';
import { ensurePythonPackages } from './python-setup.js';
import { findRedisServer } from './redis.js';

/** Takes a fresh clone to where the bridge, a worker and Redis can all be started. */
export function setUp() {
  ensureNodeModules();
  build();
  ensurePythonPackages('worker');
  findRedisServer();
}
