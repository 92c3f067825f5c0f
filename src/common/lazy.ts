import { createRequire } from 'node:module';

/** Loads a CommonJS package on first use, to keep start-up fast. */
export function lazyRequire<Package>(name: string): () => Package {
  let loaded: Package | undefined;
  return () => {
    loaded ??= createRequire(import.meta.url)(name) as Package;
    return loaded;
  };
}
