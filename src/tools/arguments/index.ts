export { bindArguments } from './bind.js';
export { portableSchema } from './portable.js';
export { effectiveSchema } from './publish.js';
export { readArguments } from './read.js';
