import { Argument, Command, InvalidArgumentError } from 'commander';
import type { ConfigOptions } from '../config/index.js';
import { FRAMEWORKS, HOSTS, type Framework, type HostName } from '../config/targets.js';
import { manifestOption } from './options.js';

function parseName(text: string): string {
  if (/^[\w-]+$/.test(text)) return text;
  throw new InvalidArgumentError('Use only ASCII letters, digits, "_" and "-".');
}

export function configCommand(): Command {
  return new Command('config')
    .description('print what a host or an agent framework needs to start the bridge')
    .addArgument(new Argument('<host>', 'the host or framework').choices([...HOSTS, ...FRAMEWORKS]))
    .addOption(manifestOption())
    .option('--write', "merge the entry into the host's file, keeping the rest")
    .option('--file <file>', "the host's file, if not the default")
    .option('--name <name>', "the server's name in the host (default: the manifest's)", parseName)
    .action(async (target: HostName | Framework, options: ConfigOptions) => {
      const { configure } = await import('../config/index.js');
      const { output, notes } = configure(target, options);
      process.stdout.write(output);
      for (const note of notes) process.stderr.write(`${note}\n`);
    });
}
