/**
 * Turns many small requests into few large ones. Requests made in one turn of the event loop, or while a
 * batch is under way, share the next batch. So each is served by work that began after it was made.
 */
export function batched<Item, Answer>(
  work: (items: Item[]) => Promise<Answer>,
): (item: Item) => Promise<Answer> {
  let next: { items: Item[]; answer: Promise<Answer> } | undefined;
  let previous: Promise<unknown> = Promise.resolve();
  return (item) => {
    if (!next) {
      const items: Item[] = [];
      const answer = previous
        .then(() => new Promise((resolve) => setImmediate(resolve)))
        .then(() => {
          next = undefined;
          return work(items);
        });
      previous = answer.catch(() => {});
      next = { items, answer };
    }
    next.items.push(item);
    return next.answer;
  };
}

export function* chunks<T>(items: readonly T[], size: number): Generator<T[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

export function groupBy<T>(items: Iterable<T>, keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}
