// The build generates validators.cjs: see scripts/lib/validators.js.
import type { ValidateFunction } from 'ajv';

/** Against manifest.schema.json. */
export const validateManifest: ValidateFunction;
/** Against the meta-schema of JSON Schema 2020-12. */
export const validateSchema: ValidateFunction;
