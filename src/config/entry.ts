import { isObject } from '../common/json.js';
import type { Path } from '../manifest/path.js';
import type { Value } from './file/format.js';
import type { Host } from './hosts.js';
import type { Launch } from './launch.js';
import type { Variable } from './variables.js';

export type Entry = Record<string, unknown>;

/** What to set in a host's entry, and what to tell the user. */
interface Changes {
  settings: [Path, Value][];
  notes: string[];
}

/** A note that ends with the variables' names, or no note if there are none. */
export const noteListing = (text: string, variables: Variable[]): string[] =>
  variables.length > 0 ? [`${text}: ${variables.map(({ name }) => name).join(', ')}.`] : [];

/** Adds the `serve` flags that the user put in this entry, and adjusts the timeout to their `--max-wait`. */
function withUserFlags(launch: Launch, { args }: Entry): Launch {
  const words = Array.isArray(args) ? args.map(String) : [];
  const flags = (words.includes('serve') ? words.slice(words.indexOf('serve') + 1) : []).filter(
    (word, at, all) => !/^--manifest(=|$)/.test(word) && all[at - 1] !== '--manifest',
  );
  const waits = [...flags.join(' ').matchAll(/--max-wait[= ](\S+)/g)];
  const maxWait = Number(waits.at(-1)?.[1]) || launch.maxWait;
  const timeout = launch.timeout + Math.ceil(maxWait) - Math.ceil(launch.maxWait);
  return { ...launch, args: [...launch.args, ...flags], maxWait, timeout };
}

function commandChanges({ type }: Host, launch: Launch, entry: Entry): Changes {
  const settings: Changes['settings'] = [];
  if (type && entry.type !== type) settings.push([['type'], type]);
  if (entry.command !== launch.command) settings.push([['command'], launch.command]);
  const { args } = entry;
  // Set the arguments individually where possible, which preserves comments between them.
  if (!Array.isArray(args) || args.length > launch.args.length) settings.push([['args'], launch.args]);
  else
    for (const [at, arg] of launch.args.entries()) if (args[at] !== arg) settings.push([['args', at], arg]);
  const old = typeof entry.command === 'string' && entry.command !== launch.command && entry.command;
  return { settings, notes: old ? [`Replaced the entry's command, ${old}, and its args before serve.`] : [] };
}

function envVarsSettings(variables: Variable[], listed: unknown): Changes['settings'] {
  const all = variables.map(({ name }) => name);
  if (!Array.isArray(listed)) return all.length > 0 ? [[['env_vars'], all]] : [];
  const known = listed.map((item: unknown) => (isObject(item) ? item.name : item));
  return all
    .filter((name) => !known.includes(name))
    .map((name, at) => [['env_vars', known.length + at], name]);
}

function envChanges({ title, forwardEnv }: Host, launch: Launch, entry: Entry): Changes {
  const own = isObject(entry.env) ? entry.env : {};
  const missing = launch.variables.filter(({ name }) => !Object.hasOwn(own, name));
  const needed = missing.filter(({ required, set }) => required || set);
  const others = missing.filter((variable) => !needed.includes(variable));
  const forwarded = noteListing(`Set these variables where you start ${title}, which passes them on`, needed);
  if (forwardEnv === 'env_vars')
    return { settings: envVarsSettings(missing, entry.env_vars), notes: forwarded };

  // A reference to an unset variable arrives as an empty string, which is not always the same as unset.
  const optional = noteListing('If you use any of these, add it under "env"', others);
  const manual = (text: string) => ({ settings: [], notes: [...noteListing(text, needed), ...optional] });
  if (!forwardEnv)
    return manual(
      `Add "env": { "NAME": "value" } to the entry, since ${title} cannot pass on variables. Set`,
    );
  // A reference under `env` would override the envFile.
  if (entry.envFile) return manual("Check that the entry's envFile sets these");
  const settings: Changes['settings'] = needed.map((it) => [['env', it.name], forwardEnv(it)]);
  return { settings, notes: [...forwarded, ...optional] };
}

function timeoutChanges(host: Host, launch: Launch, entry: Entry): Changes {
  if (!host.timeout) {
    const note = `If calls time out, lower max_wait. ${host.title} has no setting for the timeout.`;
    return { settings: [], notes: launch.maxWait > 50 ? [note] : [] };
  }
  const { key, perSecond, keepDefault } = host.timeout;
  const [own, minimum] = [entry[key], launch.timeout * perSecond];
  if (own === undefined ? keepDefault : Number(own) >= minimum) return { settings: [], notes: [] };
  const note = `Raised ${key} to ${minimum}, since a call can wait for ${launch.maxWait} s.`;
  return { settings: [[[key], minimum]], notes: own === undefined ? [] : [note] };
}

/** The changes that a host's entry needs. Preserves the user's keys, flags and variables, and a longer timeout. */
export function changesTo(entry: Entry, host: Host, launch: Launch): Changes {
  const own = withUserFlags(launch, entry);
  const parts = [commandChanges, envChanges, timeoutChanges].map((part) => part(host, own, entry));
  return { settings: parts.flatMap((it) => it.settings), notes: parts.flatMap((it) => it.notes) };
}
