import { brand, RactorError, show } from '#runtime';
import type { Ractor } from './types.js';

/** A Ractor failed. `cause` is what it threw. */
export class RemoteError extends RactorError {
  declare readonly cause: unknown;
  declare readonly ractor: Ractor;
}

brand(RemoteError, 'RemoteError', 'ERR_REMOTE');

export function remoteError(ractor: Ractor, cause: unknown): RemoteError {
  const what = cause instanceof Error ? `${cause.name}: ${cause.message}` : show(cause);
  const error = new RemoteError(`${ractor} failed with ${what}`, { cause });
  // Not enumerable, or Node would print all the handle's insides with an uncaught error.
  return Object.defineProperty(error, 'ractor', { value: ractor, writable: true, configurable: true });
}
