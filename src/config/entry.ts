import { isObject } from '../common/json.js';
import type { Path } from '../manifest/path.js';
import type { Value } from './file/format.js';
import type { Host } from './hosts.js';
import type { Launch, Remote } from './launch.js';
import { variableIn, type Variable } from './variables.js';

export type Entry = Record<string, unknown>;

/** What to set in a host's entry, and what to tell the user. */
interface Changes {
  settings: [Path, Value][];
  notes: string[];
}

/** A note that ends with the variables' names, or no note if there are none. */
export const noteListing = (text: string, variables: Variable[]): string[] =>
  variables.length > 0 ? [`${text}: ${variables.map(({ name }) => name).join(', ')}.`] : [];

/** An entry's command and arguments, whether the host has one key for them or two. */
export const commandLineOf = ({ command, args }: Entry): string[] =>
  [command ?? '', Array.isArray(args) ? (args as unknown[]) : []].flat().map(String);

/** Adds the `serve` flags that the user put in this entry, and adjusts the timeout to their `--max-wait`. */
function withUserFlags(launch: Launch, entry: Entry): Launch {
  const words = commandLineOf(entry);
  const flags = (words.includes('serve') ? words.slice(words.indexOf('serve') + 1) : []).filter(
    (word, at, all) => !/^--manifest(=|$)/.test(word) && all[at - 1] !== '--manifest',
  );
  const waits = [...flags.join(' ').matchAll(/--max-wait[= ](\S+)/g)];
  const maxWait = Number(waits.at(-1)?.[1]) || launch.maxWait;
  const timeout = launch.timeout + Math.ceil(maxWait) - Math.ceil(launch.maxWait);
  return { ...launch, args: [...launch.args, ...flags], maxWait, timeout };
}

/** Sets the items individually where possible, which preserves comments between them. */
function listSettings(entry: Entry, key: string, items: string[]): Changes['settings'] {
  const own = entry[key];
  if (!Array.isArray(own) || own.length > items.length) return [[[key], items]];
  return items.flatMap((item, at): Changes['settings'] => (own[at] === item ? [] : [[[key, at], item]]));
}

function commandChanges({ type, commandIsList }: Host, launch: Launch, entry: Entry): Changes {
  const settings: Changes['settings'] = [];
  if (type && entry.type !== type) settings.push([['type'], type]);
  if (commandIsList) settings.push(...listSettings(entry, 'command', [launch.command, ...launch.args]));
  else {
    if (entry.command !== launch.command) settings.push([['command'], launch.command]);
    settings.push(...listSettings(entry, 'args', launch.args));
  }
  const [command] = commandLineOf(entry);
  const old = command !== launch.command && command;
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

/** Variables whose values a reference would corrupt. The host passes its own environment on without expanding it. */
const corruptedBy = ({ expandsTwice }: Host, variables: Variable[]): Variable[] =>
  variables.filter(({ hasDollar }) => expandsTwice && hasDollar);

function envChanges(host: Host, launch: Launch, entry: Entry): Changes {
  const { title, forwardEnv } = host;
  const own = [entry.env, entry.environment].find(isObject) ?? {};
  const missing = launch.variables.filter(({ name }) => !Object.hasOwn(own, name));
  const needed = missing.filter(({ required, set }) => required || set);
  const others = missing.filter((variable) => !needed.includes(variable));
  const forwarded = noteListing(`Set these variables where you start ${title}, which passes them on`, needed);
  if (forwardEnv === 'all') return { settings: [], notes: forwarded };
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
  const corrupted = corruptedBy(host, launch.variables);
  const referenced = needed.filter((variable) => !corrupted.includes(variable));
  const dollars = noteListing(
    `Keep these out of "env", where ${title} would corrupt a value at its "$". It passes them on intact, except one ` +
      'that it takes for a secret: list that one under security.environmentVariableRedaction.allowed, or write the ' +
      '"$" as %24 if it is in a URL',
    corrupted,
  );
  return {
    settings: referenced.map((it) => [['env', it.name], forwardEnv(it)]),
    notes: [...forwarded, ...dollars, ...optional],
  };
}

function urlChanges(host: Host, { name, url }: Remote, entry: Entry): Changes {
  // The user may have changed how an existing entry signs in.
  if (!host.http || (entry.url ?? entry.httpUrl)) return { settings: [], notes: [] };
  const { type, bearerToken } = host.http;
  // A variable for each entry, so that one bridge is never sent another's bearer token.
  const variable = `MCP_CELERY_TOKEN_${name.toUpperCase().replaceAll('-', '_')}`;
  const typed: Changes['settings'] = type ? [[['type'], type]] : [];
  const signIn = bearerToken(variable);
  const keys = signIn.map(([path]) => path[0]).join(' and ');
  return {
    settings: [...typed, [['url'], url], ...signIn],
    notes: [
      `Set ${variable} to your bearer token where you start ${host.title}. ` +
        `If the bridge uses OAuth or has no http.auth, remove ${keys} from the entry.`,
      ...noteListing(
        `Use a bearer token without "$", which ${host.title} would corrupt, in`,
        corruptedBy(host, [variableIn(process.env, variable, true)]),
      ),
    ],
  };
}

function requiredChanges({ title, waitsOnlyIfRequired }: Host, { required }: Entry): Changes {
  if (!waitsOnlyIfRequired || required === true) return { settings: [], notes: [] };
  const risk = `${title} waits about a second for a server, and then begins its turn without the tools`;
  if (required !== undefined) return { settings: [], notes: [`Kept required = false, with which ${risk}.`] };
  const note =
    `The entry has required = true, since otherwise ${risk}. ${title} now does not start if it cannot ` +
    'run or reach the bridge. Set required = false if you prefer the first risk.';
  return { settings: [[['required'], true]], notes: [note] };
}

function timeoutChanges(host: Host, launch: Launch | Remote, entry: Entry): Changes {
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
export function changesTo(entry: Entry, host: Host, bridge: Launch | Remote): Changes {
  const own = 'url' in bridge ? bridge : withUserFlags(bridge, entry);
  const parts = [
    ...('url' in own
      ? [urlChanges(host, own, entry)]
      : [commandChanges(host, own, entry), envChanges(host, own, entry)]),
    timeoutChanges(host, own, entry),
    requiredChanges(host, entry),
  ];
  return { settings: parts.flatMap((it) => it.settings), notes: parts.flatMap((it) => it.notes) };
}
