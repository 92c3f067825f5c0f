import { expect, test } from '@jest/globals';
import { accountFor } from '../../../../src/celery/brokers/sqs/account.js';
import { brokerIdentity, sqsName } from '../../../../src/celery/brokers/sqs/names.js';
import { toolWarnings } from '../../../../src/celery/tool-checks.js';
import { AsyncToolServer } from '../../../../src/index.js';

const on = (options: object, others: object = {}) => ({
  broker_url: 'sqs://',
  broker_transport_options: { ...options },
  ...others,
});
const predefined_queues = { celery: { url: 'http://127.0.0.1:1/1/celery' } };

test("names are kombu's", () => {
  const punctuation = '!"#$%&\'()*+,/:;<=>?@[\\]^_`{|}~';
  expect(sqsName(`a.b-${punctuation}.fifo`, { queue_name_prefix: 'x.' })).toBe(
    `x-a-b-${'_'.repeat(30)}.fifo`,
  );
});

test.each([
  ['sqs://', { port: 9324 }, { endpoint: undefined, credentials: undefined }],
  ['sqs://:@', {}, { endpoint: undefined, credentials: undefined }],
  ['sqs://id:a%2Fb+c@', {}, { credentials: { accessKeyId: 'id', secretAccessKey: 'a/b+c' } }],
  ['sqs://localhost:9324//', {}, { endpoint: 'http://localhost:9324' }],
  ['sqs://localhost', { is_secure: true, port: 1 }, { endpoint: 'https://localhost' }],
  ['sqs://sqs.eu-west-1.amazonaws.com', {}, { region: 'eu-west-1' }],
])('%s with %j is read as kombu reads it', (url, options, account) => {
  expect(accountFor(url, options)).toMatchObject(account);
});

test.each([
  [{ broker_url: 'sqs://id:hunter2/x@' }, {}, 'percent-encode'],
  [{ broker_url: 'sqs://id:hunter2%@' }, {}, 'percent-encode'],
  [{ broker_url: 'sqs://id:hunter2' }, {}, 'is not of the form'],
  [{ broker_url: 'sqs://:hunter2@' }, {}, 'half of an AWS key'],
  [on({}), { queue: 'x'.repeat(81) }, 'at most 80'],
  [on({}), { exchange: 'events', routingKey: 'a.b' }, 'Give it a queue'],
  [on({ predefined_queues }), { queue: 'other' }, '"other" is not in predefined_queues'],
  [on({ predefined_queues }, { result_backend: 'rpc://' }), {}, 'Use callback instead'],
  [on({ predefined_queues }), { callback: 'status' }, 'celery.callback_queue: Workers send only'],
  [on({ predefined_queues }, { callback_queue: 'x' }), { callback: 'status' }, 'celery.callback_queue: The'],
  [on({}, { callback_queue: 'a-b' }), { callback: 'status', queue: 'a.b' }, 'would discard the callbacks'],
  [on({ queue_name_prefix: 'x'.repeat(60) }), { callback: 'status' }, 'leaves no room'],
])('%j with the tool %j is refused', (celery, tool: object, message) => {
  const register = () => new AsyncToolServer({ celery }).registerAsyncTool({ task: 't', ...tool });
  expect(register).toThrow(message);
  expect(register).not.toThrow('hunter2');
});

test('a countdown is warned of when it reaches the visibility timeout, or is on a FIFO queue', () => {
  const warnings = (tool: object) => toolWarnings({ name: 't', task: 't', ...tool }, on({})).join();
  expect(warnings({ countdown: 1799 })).toBe('');
  expect(warnings({ countdown: 1800 })).toContain('more than once');
  expect(warnings({ countdown: 1, queue: 'a.fifo' })).toContain('holds up');
});

test('deployments that differ only in their transport options do not share a default ledger', () => {
  const options = [{}, { region: 'eu-west-1' }, { queue_name_prefix: 'staging-' }, { predefined_queues }];
  expect(new Set(options.map((it) => brokerIdentity(on(it)))).size).toBe(options.length);
});
