import { createRequire } from 'node:module';

/** A CommonJS package that is loaded when it is first used, so that start-up does not pay for it. */
export function lazyRequire<Package>(name: string): () => Package {
  let loaded: Package | undefined;
  return () => (loaded ??= createRequire(import.meta.url)(name) as Package);
}
