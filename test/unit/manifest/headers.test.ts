import { expect, test } from '@jest/globals';
import { AsyncToolServer } from '../../../src/index.js';
import { loadManifest } from '../../../src/server/options.js';
import { prepareManifest } from '../../support/bridge.js';

const broker_url = 'redis://127.0.0.1:1/0';
const register = (tool: object, celery: object = {}) =>
  new AsyncToolServer({ celery: { broker_url, ...celery } }).registerAsyncTool({ task: 't', ...tool });

test.each([
  [{ compression: 'zlib' }, 'headers.compression: is reserved by kombu'],
  [{ CC: ['other'] }, 'headers.CC: is reserved by RabbitMQ'],
  [{ id: { $caller: 'name' } }, 'headers.id: is reserved by Celery'],
  [{ a: { '!': 'short', value: 1 } }, 'must be named with'],
  [{ a: [{ __type__: 'x', __value__: 1 }] }, 'not begin with "__"'],
  [{ a: 2n ** 60n }, 'write it as a string'],
  [{ a: 'é'.repeat(4096) }, 'at most 8192 bytes'],
  [{ a: { $arg: 'tenant' } }, 'must be named with'],
  [{ a: [{ $claim: 'tenant' }] }, 'binds a part'],
  [{ a: NaN }, 'must be JSON data'],
])('the headers of case %# are refused', (headers, message) => {
  expect(() => register({ headers })).toThrow(message);
});

test('a refused header is reported with its line', () => {
  const { path } = prepareManifest({ celery: { broker_url }, tools: { t: { headers: { ok: 1, eta: 2 } } } });
  expect(() => loadManifest(path, {})).toThrow(/:9\b.*tools.t.headers.eta/);
});

const own = { task_serializer: 'own', json_serializers: { own: { content_type: 'application/x-own' } } };

test.each([
  [{ abortable: true }, {}, 'needs a result_backend on Redis or SQL'],
  [{ abortable: true }, { result_backend: 'rpc://' }, 'needs a result_backend on Redis or SQL'],
  [{ abortable: true, terminate: true }, { result_backend: broker_url }, 'cannot be combined with abortable'],
  [{ pythonTypes: { at: 'date' } }, own, 'own cannot carry these types'],
  [{ inputSchema: { properties: { _id: {} } } }, own, 'no call could send it'],
])('the tool %j is refused with %j', (tool, celery, message) => {
  expect(() => register(tool, celery)).toThrow(message);
});
