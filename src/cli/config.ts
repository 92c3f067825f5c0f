import { Argument, Command, InvalidArgumentError } from 'commander';
import { McpCeleryError } from '../common/errors.js';
import type { ConfigOptions } from '../config/index.js';
import { FRAMEWORKS, HOSTS, type Framework, type HostName } from '../config/targets.js';
import { manifestOption } from './options.js';

function parseName(text: string): string {
  if (/^[\w-]+$/.test(text)) return text;
  throw new InvalidArgumentError('Use only ASCII letters, digits, "_" and "-".');
}

/** Does not throw commander's own error, which would quote a password in the URL. */
function parseUrl(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol))
    throw new McpCeleryError('Give --url an http or https URL, such as https://mcp.example.com/mcp.');
  if (url.username || url.password)
    throw new McpCeleryError(
      'Leave the user and password out of --url. The bearer token comes from a variable.',
    );
  if (url.pathname === '/') url.pathname = '/mcp';
  return url;
}

export function configCommand(): Command {
  return new Command('config')
    .description('print what a host or an agent framework needs to use the bridge')
    .addArgument(new Argument('<host>', 'the host or framework').choices([...HOSTS, ...FRAMEWORKS]))
    .addOption(manifestOption())
    .option('--write', "merge the entry into the host's file, keeping the rest")
    .option('--file <file>', "the host's file, if not the default")
    .option('--name <name>', "the server's name in the host (default: the manifest's)", parseName)
    .option('--portable', 'write no path of this machine, so that a team can commit the entry')
    .option('--url <url>', 'connect to a bridge that is served over HTTP, instead of starting one', parseUrl)
    .action(async (target: HostName | Framework, options: ConfigOptions, command: Command) => {
      const isDefaultManifest = command.getOptionValueSource('manifest') === 'default';
      const { configure } = await import('../config/index.js');
      const { output, notes } = configure(target, { ...options, isDefaultManifest });
      process.stdout.write(output);
      for (const note of notes) process.stderr.write(`${note}\n`);
    });
}
