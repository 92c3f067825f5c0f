import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { tlsOptions } from '../../src/common/connection/tls.js';
import { checkSettings } from '../../src/manifest/check.js';
import { root, runPython, startBridge, startRedis } from '../support/index.js';
import { start } from '../support/polling.js';
import { TOOLS } from '../support/redis-jobs.js';

const complaints = (celery: object) => checkSettings({ celery }).map(({ message }) => message);

test("each of the installed Celery's settings is known, and none is refused at its default", async () => {
  const defaults: Record<string, unknown> = JSON.parse(
    await runPython(`
import json
from celery.app.defaults import DEFAULTS
print(json.dumps(DEFAULTS, default=lambda value: None).replace("Infinity", "null"))`),
  );
  expect(Object.keys(defaults).length).toBeGreaterThan(150);
  const problems = checkSettings({ celery: defaults });
  // A setting that is honoured has a type, which Celery's None may not fit.
  const unfit = problems.filter(
    ({ path, message }) => defaults[path[1]!] !== null || !message.startsWith('must be'),
  );
  expect(unfit).toEqual([]);
});

test('settings that tune Python connections are ignored', () => {
  const celery = {
    redis_socket_keepalive: true,
    redis_retry_on_timeout: true,
    redis_max_connections: 20,
    redis_backend_health_check_interval: 30,
    task_protocol: 2,
  };
  expect(complaints(celery)).toEqual([]);
});

test.each([
  ['task_protocol', 1, 'publishes only protocol 2'],
  ['task_always_eager', true, 'start a worker'],
  ['security_key_password', 'hunter2', 'cannot sign'],
  ['broker_password', 'hunter2', 'in broker_url'],
  ['redis_db', 0, 'in result_backend'],
  ['broker_login_method', 'EXTERNAL', 'a user and a password'],
  ['redis_socket_keepalve', true, 'did you mean "redis_socket_keepalive"?'],
  ['redis_pasword', 'hunter2', 'did you mean "redis_password"?'],
  ['CELERY_TASK_PROTOCOL', 2, 'did you mean "task_protocol"?'],
])('%s: %s is refused with the reason', (key, value, reason) => {
  expect(complaints({ [key]: value })).toEqual([expect.stringContaining(reason)]);
  expect(complaints({ [key]: value }).join()).not.toContain('hunter2');
});

test('jobs go to broker_write_url', async () => {
  const redis = await startRedis();
  const celery = { broker_url: redis.url(1), broker_read_url: redis.url(2), broker_write_url: redis.url(3) };
  await start(await startBridge({ celery, tools: TOOLS }), 'parked');
  expect(await Promise.all([1, 2, 3].map((db) => redis.client(db).llen('parked')))).toEqual([0, 0, 1]);
});

test("with what init writes, the bridge verifies a certificate where the app's libraries do", async () => {
  const code = `
import json, ssl, sys
from unittest import mock
sys.path.insert(0, ${JSON.stringify(join(root, 'python'))})
import amqp.transport, celery, redis
from mcp_celery_inspect.settings import settings_of

def written(broker, **conf):
    app = celery.Celery(broker=broker, backend="rediss://h")
    app.conf.update(conf)
    return settings_of(app, []), app.connection_for_write().ssl

def by_redis(options):
    return redis.SSLConnection(**options).cert_reqs != ssl.CERT_NONE

def by_amqp(options):
    with mock.patch.object(ssl.SSLContext, "wrap_socket", lambda context, **_: context):
        return amqp.transport.SSLTransport._wrap_socket_sni(None, None, **options).verify_mode != ssl.CERT_NONE

cases = []
for value in None, False, 0, "none", "required", ssl.CERT_NONE, ssl.CERT_OPTIONAL, ssl.CERT_REQUIRED:
    options = {"ssl_cert_reqs": value}
    sentinel = {"sentinel_kwargs": options}
    ours, theirs = written("rediss://h", broker_use_ssl=options, redis_backend_use_ssl=options,
        broker_transport_options=sentinel, result_backend_transport_options=sentinel)
    places = [ours["broker_use_ssl"], ours["redis_backend_use_ssl"]]
    places += [ours[f"{key}_transport_options"]["sentinel_kwargs"] for key in ("broker", "result_backend")]
    cases += [(place, by_redis(theirs)) for place in places]
    ours, theirs = written("rediss://h?ssl_check_hostname=false", broker_use_ssl=options)
    cases.append((ours.get("broker_use_ssl", {}), by_redis(theirs)))
    for more in [] if isinstance(value, str) else [{}, {"ssl_version": ssl.PROTOCOL_TLSv1_2}]:
        ours, theirs = written("amqps://h", broker_use_ssl={"cert_reqs": value, **more})
        cases.append((ours["broker_use_ssl"], by_amqp(theirs)))
print(json.dumps(cases))`;
  const cases: [Record<string, unknown>, boolean][] = JSON.parse(await runPython(code));
  expect(cases[0]).toEqual([{ ssl_cert_reqs: 'none' }, false]);
  expect(cases.map(([options]) => [options, tlsOptions('h', options).rejectUnauthorized])).toEqual(cases);
});
