import type { Json } from '../../common/json.js';

export function readPickle(_bytes: Buffer): Json {
  throw new Error('it is a pickle');
}
