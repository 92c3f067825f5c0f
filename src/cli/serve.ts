import { Command } from 'commander';
import { AsyncToolServer } from '../index.js';

export function serveCommand(): Command {
  return new Command('serve')
    .description('serve the tools of a manifest over stdio')
    .option('--manifest <file>', 'the manifest, in YAML or JSON', 'tasks.yaml')
    .action(async ({ manifest }: { manifest: string }) => {
      const server = AsyncToolServer.fromManifest(manifest);
      for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void server.close());
      await server.run();
    });
}
