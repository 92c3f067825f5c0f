import { McpCeleryError } from '../../common/errors.js';
import type { CelerySettings } from '../settings.js';
import type { Broker } from './broker.js';

export function amqpBroker(_url: string, _settings: CelerySettings): Broker {
  throw new McpCeleryError('"amqp" is not supported.');
}
