import { definition, prose } from './definitions.js';

/** @typedef {import('./definitions.js').Key} Key */
/** @typedef {import('./definitions.js').Definitions} Definitions */

/** @param {string} name */
const camelCase = (name) => name.replace(/_([a-z])/g, (_all, letter) => letter.toUpperCase());

/**
 * @param {Key} key
 * @param {Definitions} all
 * @returns {string}
 */
function typeOf(key, all) {
  if (key.ts) return key.ts;
  if (key.$ref) return definition(all, key.$ref).ts_name ?? typeOf(definition(all, key.$ref), all);
  if (key.enum) return key.enum.map((value) => JSON.stringify(value)).join(' | ');
  const types = [key.type ?? 'unknown'].flat().map((type) => {
    if (type === 'object') return objectType(key, all);
    if (type === 'array') return `(${typeOf(key.items ?? {}, all)})[]`;
    if (type === 'boolean' && key.not) return String(!key.not.const);
    return type === 'integer' ? 'number' : type;
  });
  return types.join(' | ');
}

/**
 * @param {Key} key
 * @param {Definitions} all
 */
function objectType({ properties, required = [], additionalProperties: others = true, ts_name: named }, all) {
  if (!properties) return `Record<string, ${typeOf(typeof others === 'object' ? others : {}, all)}>`;
  const members = Object.entries(properties).map(([name, key]) => {
    const fallback = key.default === undefined ? '' : ` Default: \`${JSON.stringify(key.default)}\`.`;
    const comment = `/** ${(prose(key) + fallback).replaceAll('*/', '*\\/')} */`;
    const member = name.includes('-') ? `'${name}'` : name;
    return `${comment}\n${member}${required.includes(name) ? '' : '?'}: ${typeOf(key, all)};`;
  });
  return `{\n${[...members, ...(named && others ? ['[other: string]: unknown;'] : [])].join('\n')}\n}`;
}

/**
 * The manifest keys that are also library options, in camelCase.
 * @param {string} name
 * @param {Key} source
 * @param {Definitions} all
 */
function libraryOptions(name, { properties = {} }, all) {
  const keys = Object.entries(properties).filter(([, key]) => key.library !== false);
  const renamed = Object.fromEntries(keys.map(([key, value]) => [camelCase(key), value]));
  return [
    `export interface ${name}Keys ${objectType({ properties: renamed }, all)}`,
    `export const ${name.toUpperCase()}_KEYS = ${JSON.stringify(keys.map(([key]) => key))} as const;`,
  ];
}

/** @param {Definitions} all */
export function typeScript(all) {
  const named = Object.values(all).flatMap((key) => {
    if (!key.ts_name) return [];
    const isInterface = key.type === 'object' && key.properties;
    return `export ${isInterface ? `interface ${key.ts_name}` : `type ${key.ts_name} =`} ${typeOf(key, all)}`;
  });
  return [
    "// Written by `npm run generate` from keys/.\nimport type { JsonObject } from '../common/json.js';",
    ...named,
    ...libraryOptions('Server', definition(all, 'manifest'), all),
    ...libraryOptions('Tool', definition(all, 'tool'), all),
  ].join('\n\n');
}
