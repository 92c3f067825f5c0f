/** Runs `create` on first use and shares its promise, until that rejects, expires or is invalidated. */
export class CachedPromise<T> {
  private entry: { promise: Promise<T>; createdAt: number } | undefined;

  /** `invalidate` drops the promise that it was passed for, and never a newer one. */
  constructor(
    private readonly create: (invalidate: () => void) => Promise<T>,
    private readonly ttlMs = Infinity,
  ) {}

  get(): Promise<T> {
    if (this.entry && Date.now() - this.entry.createdAt <= this.ttlMs) return this.entry.promise;
    const invalidate = (): void => {
      if (this.entry === entry) this.entry = undefined;
    };
    const entry = { promise: this.create(invalidate), createdAt: Date.now() };
    entry.promise.catch(invalidate);
    this.entry = entry;
    return entry.promise;
  }

  /** Drops the cached promise, and returns it. */
  clear(): Promise<T> | undefined {
    const promise = this.entry?.promise;
    this.entry = undefined;
    return promise;
  }
}

type MapLike<K, V> = { get(key: K): V | undefined; set(key: K, value: V): unknown };

export function getOrCreate<K, V>(map: MapLike<K, V>, key: K, create: () => V): V {
  const value = map.get(key) ?? create();
  map.set(key, value);
  return value;
}
