import { invalidType, show } from '../../errors.js';

/**
 * At the top level of a file: runs `fn` here, and gives its result. Under the loader or the plugin it runs once more in
 * each worker that loads a body of that file: as a `const` if the body reaches that name, as a statement always.
 */
export function perWorker<T>(fn: () => T): T {
  if (typeof fn === 'function') return fn();
  throw invalidType(`perWorker() takes a function, as in perWorker(() => new Map()), not ${show(fn)}`);
}
