// The search of a queue runs in Lua, so it is fuzzed on a real Redis.
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { wrap } from '../../src/celery/brokers/envelope.js';
import { brokerFor } from '../../src/celery/connect.js';
import { damaged, encoded, fuzzAsync, jsonOf } from '../support/fuzz.js';
import { defer, startRedis } from '../support/index.js';

const [TOKEN, ABSENT] = ['11111111-1111-4111-8111-111111111111', '22222222-2222-4222-8222-222222222222'];
const route = { exchange: '', routingKey: 'celery' };
const message = (correlationId: string, body = Buffer.from('[]'), headers = {}) =>
  Buffer.from(wrap({ body, headers, correlationId, contentType: '', contentEncoding: '' }, '', 'celery'));

test("among any other messages a job's own is found and removed, and they are left alone", async () => {
  const redis = await startRedis();
  const [admin, broker] = [redis.client(), brokerFor({ broker_url: redis.url() })];
  defer(() => broker.close());
  const any = jsonOf('correlation_id', 'root_id', 'body', 'headers', '"correlation_id":', '\\');
  // A caller's arguments reach the headers only as text.
  const quoting = (id: string) => message('other', undefined, { argsrepr: `{"correlation_id": "${id}"}` });
  const other = fc.oneof(
    damaged(encoded(any)),
    damaged(encoded(any).map((body) => message('child', Buffer.from(body), { root_id: ABSENT }))),
    fc.constantFrom(TOKEN, ABSENT).map(quoting),
  );
  const others = fc.array(other, { maxLength: 4 });

  await fuzzAsync(
    fc.tuple(others, others, other),
    async ([before, after, held]) => {
      const own = message(TOKEN, undefined, { retries: 0 });
      await admin
        .multi()
        .flushdb()
        .rpush('celery', ...before, own, ...after)
        .hset('unacked', 'tag', held)
        .exec();
      const { found } = await broker.search!.find(route, [TOKEN, ABSENT], 'whole');
      expect([...found]).toEqual([[TOKEN, 'queue']]);
      const removals = await Promise.all(
        [TOKEN, ABSENT].map((token) => broker.search!.remove(token, route, 'whole')),
      );
      expect(removals).toEqual(['untouched', undefined]);
      expect(await admin.lrangeBuffer('celery', 0, -1)).toEqual([...before, ...after]);
    },
    0.05,
  );
});
