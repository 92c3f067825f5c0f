import { beforeAll, expect, test } from '@jest/globals';
import { legacyTasks } from '../support/clients.js';
import { startBridge, startRedis, startWorker, type Bridge } from '../support/index.js';
import { onRedis, tool } from '../support/polling.js';

const image = { type: 'image', mimeType: 'image/png', data: 'A'.repeat(100_000) };
let bridge: Bridge;

beforeAll(async () => {
  const { celery, worker } = onRedis(await startRedis());
  const show = tool('identity', { result_format: 'content' });
  [bridge] = await Promise.all([
    startBridge({
      celery,
      exposure: 'adaptive',
      tools: { show, parrot: tool('parrot', { result_format: 'content' }) },
    }),
    startWorker({ ...worker, app: 'canvases' }),
  ]);
});

test.each([
  ['a text', 'plain', [{ type: 'text', text: 'plain' }]],
  ['an image longer than a reply may be', image, [image]],
  ['a block with fields that are None', { ...image, text: null, annotations: null }, [image]],
  ['a list of blocks', [image, image], [image, image]],
])('%s is the whole answer, on every path', async (_, value, content) => {
  expect((await bridge.call('show', { value })).raw).toEqual({ content });
  const tasks = legacyTasks(bridge.client);
  const token = (await tasks.start('show', { value })).task.taskId;
  expect((await tasks.result(token)).content).toEqual(content);
  for (const name of ['job_status', 'job_result'])
    expect((await bridge.call(name, { token })).raw).toEqual({ content });
});

test('the content is followed by a warning if the task started other tasks', async () => {
  expect((await bridge.call('parrot', { value: 'plain' })).raw.content).toEqual([
    { type: 'text', text: 'plain' },
    { type: 'text', text: expect.stringContaining('not followed') },
  ]);
});

test('any other value, and too much text, comes in a reply', async () => {
  for (const value of [null, { type: 'image' }, [1]])
    expect((await bridge.call('show', { value })).reply).toMatchObject({
      status: 'COMPLETED',
      result: value,
    });
  expect((await bridge.call('show', { value: 'x'.repeat(30_000) })).reply.preview).toMatchObject({
    size: 30_002,
  });
});
