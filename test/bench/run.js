// Usage: npm run bench [-- MEASURE...]. Run it with nothing else running. Memory is read from Linux's /proc.
import { cpus } from 'node:os';
import { main, ScriptError } from '../../scripts/lib/command.js';
import { Scope } from '../../scripts/lib/scope.js';
import { setUp } from '../../scripts/lib/setup.js';

await main(async () => {
  setUp();
  const measures = {
    ...(await import('./speed.js')),
    ...(await import('./scale.js')),
    ...(await import('./workflows.js')),
    ...(await import('./operators.js')),
    ...(await import('./large.js')),
    ...(await import('./workers/index.js')),
  };
  const all = [
    'core',
    'callback',
    'peers',
    'push',
    'startup',
    'sharing',
    'waiting',
    'churn',
    'workflows',
    'rabbitmq',
    'ledgers',
    'tracing',
    'workers',
    'operators',
    'large',
  ];
  const asked = process.argv.length > 2 ? process.argv.slice(2) : all;
  if (asked.some((name) => !all.includes(name))) throw new ScriptError(`Choose from: ${all.join(', ')}.`);
  console.log(`Node ${process.version} on ${cpus().length} × ${cpus()[0].model}`);
  const scope = new Scope();
  try {
    const bench = await (await import('./setup.js')).startBench(scope);
    for (const name of asked) await measures[name](bench);
  } finally {
    await scope.close();
  }
});
