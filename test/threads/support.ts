import { runProgram } from '../support/program.js';

export { errorOf, leftovers, parked, until } from '../contract/support.js';
export { AN_HOUR } from '../support/common.js';

const NAMES =
  'all, Cancelled, ConditionVariable, configure, Monitor, Mutex, Queue, race, run, scope, shield, sleep, Thread, timeout, wait';

/** Runs `source` in a process of its own, with the thread API in scope. */
export const program = (source: string, flags: string[] = []) =>
  runProgram(`import { ${NAMES} } from 'manycore';\n${source}`, { flags });

/** A promise that the library knows nothing about, and the means to settle it. */
export function deferred<T = void>() {
  let resolve!: (value: T) => void;
  let reject!: (error: unknown) => void;
  const promise = new Promise<T>((...settlers) => ([resolve, reject] = settlers));
  return { promise, resolve, reject };
}

export const never = () => new Promise<never>(() => {});
