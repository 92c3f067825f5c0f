export { bindArguments, omittedDefaults } from './bind.js';
export { portableSchema } from './portable.js';
export { effectiveSchema, readArguments } from './read.js';
