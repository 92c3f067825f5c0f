import { isObject, mapJson, type Json, type JsonObject } from '../common/json.js';

const SECRET_KEY = /pass|pwd|secret|token|credential|private|(access|api)_?key/i;
const SECRET_IN_URL = /:\/\/.*@|[?&;]\w*(pass|pwd|secret|token)\w*=/is;
const CELERY_OWN = new Map([
  ['broker_url', 'CELERY_BROKER_URL'],
  ['result_backend', 'CELERY_RESULT_BACKEND'],
]);

/** Keeps a manifest's reader from expanding what only looks like a variable. */
export function literally(value: Json): Json {
  return mapJson(value, (part) => (typeof part === 'string' ? part.replaceAll('${', () => '$${') : part));
}

/** The settings with a `${VARIABLE}` for each secret, and what each variable must hold. */
export function withoutSecrets(celery: JsonObject): {
  settings: JsonObject;
  variables: Record<string, string>;
} {
  const variables: Record<string, string> = {};
  function clean(value: Json, path: string[]): Json {
    const key = path.at(-1) ?? '';
    if (isObject(value))
      return Object.fromEntries(
        Object.entries(value).map(([name, item]) => [name, clean(item, [...path, name])]),
      );
    const text = [value]
      .flat()
      .filter((part) => typeof part === 'string')
      .join(';');
    if (!text || !(SECRET_KEY.test(key) || SECRET_IN_URL.test(text))) return literally(value);
    const name =
      CELERY_OWN.get(path.join('.')) ??
      path
        .join('_')
        .replace(/transport_options_|kwargs_/g, '')
        .replace(/\W/g, '_')
        .toUpperCase();
    variables[name] = text;
    return `\${${name}}`;
  }
  return { settings: clean(celery, []) as JsonObject, variables };
}
