import { getOrCreate } from './cache.js';

/**
 * Batches requests. Those made in one turn of the event loop, or while a batch is running, share the next batch. So
 * every request is served by work that started after the request was made.
 */
export function batched<Item, Result>(
  work: (items: Item[]) => Promise<Result>,
): (item: Item) => Promise<Result> {
  let next: { items: Item[]; result: Promise<Result> } | undefined;
  let previous: Promise<unknown> = Promise.resolve();
  return (item) => {
    if (!next) {
      const items: Item[] = [];
      const result = previous
        .then(() => new Promise((resolve) => setImmediate(resolve)))
        .then(() => {
          next = undefined;
          return work(items);
        });
      previous = result.catch(() => {});
      next = { items, result };
    }
    next.items.push(item);
    return next.result;
  };
}

export function* chunks<T>(items: readonly T[], size: number): Generator<T[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

export function groupBy<T>(items: Iterable<T>, keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) getOrCreate(groups, keyOf(item), () => []).push(item);
  return groups;
}
