import { batched } from '../../../common/batch.js';
import type { RedisConnection } from '../../../redis/connection.js';
import type { Route } from '../../messages/routing.js';
import type { SearchDepth, SearchResult, Removal } from '../broker.js';
import { unwrap } from '../envelope.js';
import type { RedisQueues } from './queues.js';
import { scanHash, scanList, type Match, type Scan } from './scan.js';

interface Wish {
  token: string;
  list: string;
}

/** A task that a job merely sent has it as its root too. Only one that replaces it carries its id onward. */
function replaces({ token, text }: Match): boolean {
  const body = /"body": ?"([^"]*)"/.exec(text)?.[1] ?? '';
  // The key and its value are a few bytes apart, in JSON and in msgpack.
  return new RegExp(`task_id.{1,4}${token}`, 's').test(Buffer.from(body, 'base64').toString('latin1'));
}

/** Finds jobs' messages on Redis, and takes them off their queues. */
export class RedisSearch {
  // Jobs that are cancelled together share one pass over their queue, and a short pass waits for no long one.
  private readonly removers = {
    glance: this.remover('glance'),
    quick: this.remover('quick'),
    whole: this.remover('whole'),
  };

  constructor(
    private readonly link: RedisConnection,
    private readonly queues: RedisQueues,
  ) {}

  async find(route: Route, tokens: string[], depth: SearchDepth): Promise<SearchResult> {
    const findings: SearchResult = { found: new Map(), unsearched: [] };
    const missing = new Set(tokens);
    const within = (place: 'queue' | 'unacknowledged'): Scan => ({
      remaining: missing,
      depth,
      onMatch(match) {
        if (!match.own && !replaces(match)) return;
        findings.found.set(match.token, match.own ? place : 'replaced');
        missing.delete(match.token);
      },
    });
    for (const list of await this.listsFor(route))
      if (missing.size > 0 && !(await scanList(this.link, list, within('queue'))))
        findings.unsearched = ['backlog'];
    if (missing.size === 0) return findings;

    // A job's first message has the token as its delivery tag. A retry has another, and is searched for.
    const { unacked } = this.queues;
    const left = [...missing];
    const held = await this.link.run((redis) =>
      Promise.all(left.map((token) => redis.hexists(unacked, token))),
    );
    for (const token of left.filter((_, index) => held[index])) {
      findings.found.set(token, 'unacknowledged');
      missing.delete(token);
    }
    if (missing.size > 0 && !(await scanHash(this.link, unacked, within('unacknowledged'))))
      findings.unsearched.push('unacknowledged');
    return findings;
  }

  async remove(token: string, route: Route, depth: SearchDepth): Promise<Removal> {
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

  private remover(depth: SearchDepth): (wish: Wish) => Promise<Map<string, Removal>> {
    return batched(async (wishes: Wish[]) => {
      const removed = new Map<string, Removal>();
      for (const list of new Set(wishes.map((wish) => wish.list))) {
        const missing = new Set(wishes.filter((wish) => wish.list === list).map((wish) => wish.token));
        const matches: Match[] = [];
        const see = (match: Match): unknown => missing.delete(match.token) && matches.push(match);
        await scanList(this.link, list, { remaining: missing, depth, withBodies: true, onMatch: see });
        await Promise.all(
          matches.map(async (match) => removed.set(match.token, await this.take(list, match))),
        );
      }
      return removed;
    });
  }

  /** LREM is atomic, so a count of 1 means that no worker has this copy. It blocks Redis until it gets there. */
  private async take(list: string, { token, text, nearTail }: Match): Promise<Removal> {
    if (!(await this.link.runDurably((redis) => redis.lrem(list, nearTail ? -1 : 1, text)))) return undefined;
    // A retry and a task that replaces the job have its id too, but kombu gives them another tag.
    const { headers, deliveryTag } = unwrap(text) ?? {};
    const original = deliveryTag === token && headers?.retries === 0;
    return original && !headers.redelivered ? 'untouched' : 'returned';
  }
}
