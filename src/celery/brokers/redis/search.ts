import { batched, groupBy } from '../../../common/batch.js';
import type { RedisConnection } from '../../../redis/connection.js';
import type { Route } from '../../messages/routing.js';
import type { QueueSearch, RemovedMessage, SearchDepth, SearchResult } from '../broker.js';
import { unwrap } from '../envelope.js';
import type { RedisQueues } from './queues.js';
import { scanHash, scanList, type Match, type Scan } from './scan.js';

interface RemoveRequest {
  token: string;
  list: string;
}

/** Every task that a job publishes has the job as its root. Only a replacement also names the job as a `task_id`. */
function replacesJob({ token, text }: Match): boolean {
  const body = /"body": ?"([^"]*)"/.exec(text)?.[1] ?? '';
  // The key and its value are a few bytes apart, in JSON and in msgpack.
  return new RegExp(`task_id.{1,4}${token}`, 's').test(Buffer.from(body, 'base64').toString('latin1'));
}

export class RedisSearch implements QueueSearch {
  // Jobs that are cancelled together share one scan of their queue. Each depth has its own batch, so a short scan
  // never waits for a long one.
  private readonly removers = {
    ends: this.remover('ends'),
    partial: this.remover('partial'),
    whole: this.remover('whole'),
  };

  constructor(
    private readonly connection: RedisConnection,
    private readonly queues: RedisQueues,
  ) {}

  async find(route: Route, tokens: string[], depth: SearchDepth): Promise<SearchResult> {
    const result: SearchResult = { found: new Map(), unsearched: [] };
    const remaining = new Set(tokens);
    const scanOf = (location: 'queue' | 'unacknowledged'): Scan => ({
      remaining,
      depth,
      onMatch(match) {
        if (!match.own && !replacesJob(match)) return;
        result.found.set(match.token, match.own ? location : 'replaced');
        remaining.delete(match.token);
      },
    });
    for (const list of await this.listsFor(route))
      if (remaining.size > 0 && !(await scanList(this.connection, list, scanOf('queue'))))
        result.unsearched = ['backlog'];
    if (remaining.size === 0) return result;

    // A job's first message has the token as its delivery tag. A retry has another tag, and needs a scan.
    const { unacked } = this.queues;
    const tags = [...remaining];
    const unacknowledged = await this.connection.run((redis) =>
      Promise.all(tags.map((token) => redis.hexists(unacked, token))),
    );
    for (const token of tags.filter((_, index) => unacknowledged[index])) {
      result.found.set(token, 'unacknowledged');
      remaining.delete(token);
    }
    if (remaining.size > 0 && !(await scanHash(this.connection, unacked, scanOf('unacknowledged'))))
      result.unsearched.push('unacknowledged');
    return result;
  }

  async remove(token: string, route: Route, depth: SearchDepth): Promise<RemovedMessage | undefined> {
    const lists = await this.listsFor(route);
    const removals = await Promise.all(lists.map((list) => this.removers[depth]({ token, list })));
    return removals.map((removed) => removed.get(token)).find(Boolean);
  }

  private async listsFor(route: Route): Promise<string[]> {
    const queue = await this.queues.queueFor(route);
    if (queue === undefined) return [];
    return (route.relayed ?? route.guessed)
      ? this.queues.lists(queue)
      : [this.queues.list(queue, route.priority)];
  }

  private remover(
    depth: SearchDepth,
  ): (request: RemoveRequest) => Promise<Map<string, RemovedMessage | undefined>> {
    return batched(async (requests: RemoveRequest[]) => {
      const removed = new Map<string, RemovedMessage | undefined>();
      for (const [list, group] of groupBy(requests, (request) => request.list)) {
        const remaining = new Set(group.map((request) => request.token));
        const matches: Match[] = [];
        const onMatch = (match: Match): unknown => remaining.delete(match.token) && matches.push(match);
        await scanList(this.connection, list, { remaining, depth, withBodies: true, onMatch });
        await Promise.all(
          matches.map(async (match) => removed.set(match.token, await this.removeMessage(list, match))),
        );
      }
      return removed;
    });
  }

  /**
   * LREM is atomic, so a count of 1 means that no worker has this copy. It blocks Redis, so it starts at the
   * nearer end.
   */
  private async removeMessage(
    list: string,
    { token, text, nearTail }: Match,
  ): Promise<RemovedMessage | undefined> {
    if (!(await this.connection.runDurably((redis) => redis.lrem(list, nearTail ? -1 : 1, text))))
      return undefined;
    // A retry and a task that replaces the job have its id too, but kombu gives them another tag.
    const { headers, deliveryTag } = unwrap(text) ?? {};
    const original = deliveryTag === token && headers?.retries === 0;
    return original && !headers.redelivered ? 'untouched' : 'requeued';
  }
}
