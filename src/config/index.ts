import { resolve } from 'node:path';
import { McpCeleryError } from '../common/errors.js';
import { noteListing } from './entry.js';
import { editFile } from './file/disk.js';
import { SNIPPETS } from './frameworks.js';
import { HOST_BY_NAME } from './hosts.js';
import { launchFor, type Launch } from './launch.js';
import { merge } from './merge.js';
import type { Framework, HostName } from './targets.js';

export interface ConfigOptions {
  manifest: string;
  write?: boolean;
  file?: string;
  name?: string;
}

interface ConfigResult {
  output: string;
  /** Printed on stderr, so that `output` can be piped. */
  notes: string[];
}

const isFramework = (target: string): target is Framework => Object.hasOwn(SNIPPETS, target);

function forFramework(target: Framework, launch: Launch, { write, file, name }: ConfigOptions): ConfigResult {
  if (write || file)
    throw new McpCeleryError(
      `Leave out --write and --file, and save the printed code. ${target} has no file to merge into.`,
    );
  const required = launch.variables.filter((it) => it.required);
  return {
    output: SNIPPETS[target]({ ...launch, name: name ?? launch.name }),
    notes: noteListing('Set these variables for your program', required),
  };
}

function forHost(target: HostName, launch: Launch, options: ConfigOptions): ConfigResult {
  const host = HOST_BY_NAME[target];
  const file = resolve(options.file ?? host.file);
  const mergeInto = (text: string) => merge(file, text, host, launch, options.name);
  let merged = mergeInto('');
  const whereItGoes = `Add this to ${file}, or pass --write to merge it in.`;
  if (!options.write) return { output: merged.text, notes: [whereItGoes, ...merged.notes] };

  const changed = editFile(file, (text) => {
    merged = mergeInto(text);
    return merged.text;
  });
  return changed
    ? { output: `Wrote "${merged.key}" to ${file}.\n`, notes: [...merged.notes, host.nextStep] }
    : { output: `"${merged.key}" in ${file} is up to date.\n`, notes: merged.notes };
}

export function configure(target: HostName | Framework, options: ConfigOptions): ConfigResult {
  const launch = launchFor(options.manifest, process.env);
  const { output, notes } = isFramework(target)
    ? forFramework(target, launch, options)
    : forHost(target, launch, options);
  return { output, notes: [...notes, ...launch.warnings] };
}
