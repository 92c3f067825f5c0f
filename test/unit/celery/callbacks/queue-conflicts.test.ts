import { describe, expect, test } from '@jest/globals';
import { AsyncToolServer } from '../../../../src/index.js';

const register = (celery: object, tool: object) => () =>
  new AsyncToolServer({ celery }).registerAsyncTool({ task: 't', ...tool });

describe.each(['redis://127.0.0.1:1', 'amqp://127.0.0.1:1', 'sqs://127.0.0.1:1'])('on %s', (broker_url) => {
  test.each([
    [{ callback_queue: 'celery' }, { callback: 'status', queue: 'other' }],
    [{ task_default_queue: 'q' }, { callback: 'status' }],
    [{ task_queues: { q: {} } }, { callback: 'status' }],
    [{ task_routes: { 'other.*': 'q' } }, { callback: 'status' }],
    [{ task_routes: [{ other: { queue: 'q' } }] }, { callback: 'status' }],
    [{}, { queue: 'q' }],
  ])('a callback queue that gets tasks is refused: %j, %j', (settings, tool) => {
    expect(register({ broker_url, callback_queue: 'q', ...settings }, tool)).toThrow(
      /^celery.callback_queue: Workers take tasks from [^\n]*$/,
    );
    expect(register({ broker_url, ...settings, callback_queue: 'own' }, tool)).not.toThrow();
  });
});

test.each(['celery:3', 'unacked', '_kombu.binding.celery'])("on Redis, %s is the workers' key", (name) => {
  const celery = { broker_url: 'redis://127.0.0.1:1', broker_transport_options: { sep: ':' } };
  expect(register({ ...celery, callback_queue: name }, {})).toThrow('celery.callback_queue: Workers');
});
