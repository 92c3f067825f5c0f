import { main, run } from './lib/command.js';
import { build, ensureNodeModules } from './lib/node-setup.js';
import { nodeBin } from './lib/paths.js';

await main(() => {
  ensureNodeModules();
  build();
  // Last, because --selectProjects would take a pattern after it for another project's name.
  run(nodeBin('jest'), [...process.argv.slice(2), '--selectProjects', 'unit']);
});
