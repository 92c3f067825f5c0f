import type { _ as Code, Ajv2020, CodeKeywordDefinition } from 'ajv/dist/2020.js';
import { CallError } from '../../common/errors.js';

const MAX_REF_VISITS = 1000;

const visits = new Map<object, number>();

function count(data: unknown): void {
  if (typeof data !== 'object' || data === null) return;
  const times = (visits.get(data) ?? 0) + 1;
  visits.set(data, times);
  if (times > MAX_REF_VISITS)
    throw new CallError('too_large', 'Flatten the arguments. They nest too deeply to be checked.');
}

/**
 * Ajv tries every branch of a union to its end, so a union that refers to itself costs time exponential in
 * the depth of the value. Counting how often `$ref` meets one value keeps a call from stalling the server.
 */
export function countReferences(ajv: Ajv2020, _: typeof Code): void {
  const ref = ajv.getKeyword('$ref') as CodeKeywordDefinition;
  ajv.removeKeyword('$ref').addKeyword({
    keyword: '$ref',
    before: 'type',
    code(context) {
      context.gen.code(_`${context.gen.scopeValue('func', { ref: count })}(${context.data})`);
      ref.code(context);
    },
  });
}

/** Runs one validation, and then resets the counts. */
export function withRefLimit(validate: () => boolean): boolean {
  try {
    return validate();
  } finally {
    visits.clear();
  }
}
