import { brand, RactorError, registerErrorClass, show } from '#runtime';
import type { Ractor } from './ractor.js';

/** A Ractor failed. `cause` is what it threw. */
export class RemoteError extends RactorError {
  declare readonly cause: unknown;
  declare readonly ractor: Ractor;
}

brand(RemoteError, 'RemoteError', 'ERR_REMOTE');
registerErrorClass(RemoteError);

export function remoteError(ractor: Ractor, cause: unknown): RemoteError {
  const what = cause instanceof Error ? `${cause.name}: ${cause.message}` : show(cause);
  return Object.assign(new RemoteError(`${ractor} failed with ${what}`, { cause }), { ractor });
}
