import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { withAmqpTypes } from '../../../../src/celery/brokers/amqp/publisher.js';
import { labelOf, parseAmqpUrls } from '../../../../src/celery/brokers/amqp/url.js';
import { amqpBroker } from '../../../../src/celery/brokers/amqp/index.js';
import { McpCeleryError } from '../../../../src/common/errors.js';
import { tempDir } from '../../../support/cleanup.js';

const DEFAULTS = { host: 'localhost', port: 5672, username: 'guest', password: 'guest', vhost: '/' };
const verified = expect.objectContaining({ rejectUnauthorized: true });
const unverified = expect.objectContaining({ rejectUnauthorized: false });

test.each<[string, object]>([
  ['amqp://', {}],
  ['pyamqp://guest@localhost//', {}],
  ['amqp://h/', { host: 'h' }],
  ['amqp://h/%2F', { host: 'h' }],
  ['amqp://h/v', { host: 'h', vhost: 'v' }],
  ['amqp://h//v', { host: 'h', vhost: '/v' }],
  ['amqp://h/a%2520b?heartbeat=30', { host: 'h', vhost: 'a%20b' }],
  ['amqp://[::1]:5673', { host: '::1', port: 5673 }],
  ['amqp://us%40er:p%23%C3%A9%3B@h', { host: 'h', username: 'us@er', password: 'p#é;' }],
  ['amqp://u:p@s:s%@h', { host: 'h', username: 'u', password: 'p@s:s%' }],
  ['amqps://h', { host: 'h', port: 5671, tls: verified }],
  ['amqp://h?ssl=1', { host: 'h', port: 5671, tls: verified }],
  ['amqp://h:1?ssl_cert_reqs=required', { host: 'h', port: 1, tls: verified }],
  ['amqps://h?ssl_cert_reqs=CERT_NONE', { host: 'h', port: 5671, tls: unverified }],
])('reads %s', (url, expected) => {
  expect(parseAmqpUrls(url)).toEqual([{ ...DEFAULTS, ...expected }]);
});

test('later entries of a failover list inherit what they do in kombu', () => {
  const list = parseAmqpUrls('amqp://u:p@a:1/v; amqp://b;amqp://x:y@c:2/w;d;');
  expect(list.map((it) => `${it.username}:${it.password}@${labelOf(it)}`)).toEqual([
    'u:p@a:1/v',
    'guest:guest@b:1/v',
    'x:y@c:2/w',
    'u:p@d:1/v',
  ]);
});

test('broker_use_ssl turns TLS on, and the URL has the last word', () => {
  const ca = join(tempDir(), 'openssl@3.pem');
  writeFileSync(ca, 'authority');
  expect(parseAmqpUrls('amqp://h', true)).toMatchObject([{ port: 5671, tls: verified }]);
  expect(parseAmqpUrls('amqp://h', {})[0]!.tls).toBeUndefined();
  expect(parseAmqpUrls('amqp://h', { cert_reqs: 0 })[0]!.tls).toEqual(unverified);
  const [address] = parseAmqpUrls(`amqp://h?ssl_ca_certs=${ca}&ssl_cert_reqs=required`, { cert_reqs: 0 });
  expect(address!.tls).toMatchObject({ rejectUnauthorized: true, ca: Buffer.from('authority') });
});

test.each([
  'amqp://u:hunter#2@h',
  'amqp://u:hunter;2@h',
  'amqp://u:12;hunter@h',
  'amqp://u:12/hunter@h',
  'amqp://u:x@hunter/2@h',
  'amqp://u:12?hunter@h',
  'amqp://u:hunter@h:port',
  'amqp://u:hunter@h:70000',
  'amqp://h;redis://:hunter@h',
])('refuses %s without quoting the password', (url) => {
  const read = () => amqpBroker(url, {});
  expect(read).toThrow(McpCeleryError);
  expect(read).toThrow(/^is not a valid AMQP URL(?!.*hunter)/);
});

test('every number in a header gets a type that py-amqp reads', () => {
  expect(
    withAmqpTypes({ limits: [300, 30.5, null], deep: { wide: 2 ** 31, huge: 1e30 }, text: '300' }),
  ).toEqual({
    limits: [{ '!': 'int', value: 300 }, { '!': 'double', value: 30.5 }, null],
    deep: { wide: { '!': 'long', value: 2 ** 31 }, huge: { '!': 'double', value: 1e30 } },
    text: '300',
  });
});
