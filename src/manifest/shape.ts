import { Ajv, type ValidateFunction } from 'ajv';
import type { Problem } from '../common/errors.js';
import { explain } from './explain.js';
import { manifestSchema } from './schema.js';
import type { Show } from './show.js';

let validate: ValidateFunction | undefined;

function compile(): ValidateFunction {
  const ajv = new Ajv({
    allErrors: true,
    verbose: true,
    strictTypes: false,
    meta: false,
    validateSchema: false,
  });
  ajv.addKeyword('patternErrorMessage');
  // JSON Schema counts characters. Brokers count bytes of UTF-8, in which a lone surrogate has no form.
  ajv.removeKeyword('maxLength').addKeyword({
    keyword: 'maxLength',
    type: 'string',
    errors: false,
    validate: (limit: number, text: string) => Buffer.byteLength(text) <= limit && !/\p{Cs}/u.test(text),
  });
  return ajv.compile(manifestSchema);
}

/** Checks a manifest against manifest.schema.json. */
export function checkShape(manifest: unknown, show: Show): Problem[] {
  validate ??= compile();
  if (validate(manifest)) return [];
  const problems = (validate.errors ?? [])
    .filter(({ keyword }) => keyword !== 'propertyNames')
    .map((error) => explain(error, show));
  // A message states all that is allowed, so a value that breaks two keywords gets the same one twice.
  return [...new Map(problems.map((problem) => [JSON.stringify(problem), problem])).values()];
}
