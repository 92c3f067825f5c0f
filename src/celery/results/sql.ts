import { McpCeleryError } from '../../common/errors.js';
import type { CelerySettings } from '../settings.js';
import type { ResultStore } from './store.js';

export function sqlResults(_url: string, _settings: CelerySettings): ResultStore {
  throw new McpCeleryError('"db" is not supported.');
}
