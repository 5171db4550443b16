// For actors that this process serves only while it holds a lease.
import { RactorError } from '#runtime:errors';

const NOT_SERVED = 'ERR_NOT_SERVED';

/** Whether a call was refused, and certainly not run, since this process may not serve its key any more. */
export const isNotServed = (error: unknown): boolean => error instanceof RactorError && error.code === NOT_SERVED;

export const notServed = (): Error =>
  Object.assign(new RactorError('the call was not run, since this process has lost its lease'), { code: NOT_SERVED });
