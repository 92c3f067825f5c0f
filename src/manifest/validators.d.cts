// The build generates validators.cjs: see scripts/lib/validators.js.
import type { ValidateFunction } from 'ajv';

/** Validates against manifest.schema.json. */
export const validateManifest: ValidateFunction;
/** Validates against the meta-schema of JSON Schema 2020-12. */
export const validateSchema: ValidateFunction;
