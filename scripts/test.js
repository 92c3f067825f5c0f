import { main, run } from './lib/command.js';
import { nodeBin } from './lib/paths.js';
import { setUp } from './lib/setup.js';

await main(() => {
  setUp();
  run(nodeBin('jest'), process.argv.slice(2));
});
