export { bindArguments, omittedDefaults } from './bind.js';
export { withDescribedConstraints } from './describe.js';
export { portableSchema } from './portable.js';
export { effectiveSchema, readArguments, withoutHostArguments } from './read.js';
