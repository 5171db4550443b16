// An error from another thread, or about one, is made in the library, far from the code that waits for it. So it gets
// that code's frames when it is handed over, below those of the body that threw it. A call that succeeds pays nothing.
import { fileURLToPath } from 'node:url';
import { RactorError, TimeoutError } from '../errors.js';

/** True for an error that has come from another thread, false once it has its caller's frames. */
const lacksCaller = new WeakMap<object, boolean>();

export function noteArrival(error: Error): void {
  lacksCaller.set(error, true);
}

export function needsCallerFrames(error: unknown): error is Error {
  return lacksCaller.get(error as object) ?? (error instanceof RactorError || error instanceof TimeoutError);
}

/** Undefined in a bundle, where the library's frames cannot be told from the program's by their file. */
const DIST_URL = /^(file:.*\/dist\/)runtime\/output\/stacks\.js$/.exec(import.meta.url ?? '')?.[1];
const PLUMBING = DIST_URL === undefined ? [] : [DIST_URL, fileURLToPath(DIST_URL), '(node:async_hooks:'];

const isFrame = (line: string): boolean => line.startsWith('    at ');
const isPlumbing = (line: string): boolean => isFrame(line) && PLUMBING.some((path) => line.includes(path));

/** Adds the frames below the running call of `top`. */
export function addCallerFrames(error: Error, top: Function): void {
  lacksCaller.set(error, false);
  try {
    const { stack } = error;
    if (typeof stack !== 'string') return;
    const below = { stack: '' };
    Error.captureStackTrace(below, top);
    const own = stack.split('\n');
    const isNew = (line: string): boolean => isFrame(line) && !line.includes('node:internal/') && !own.includes(line);
    const lines = own.concat(String(below.stack).split('\n').filter(isNew));
    const { enumerable } = Object.getOwnPropertyDescriptor(error, 'stack') ?? {};
    // Node heads an uncaught error with the source line of the first frame that V8 has captured for it.
    Error.captureStackTrace(error, top);
    const value = lines.filter((line) => !isPlumbing(line)).join('\n');
    Object.defineProperty(error, 'stack', { value, enumerable, writable: true, configurable: true });
  } catch {
    // It is frozen, or its class has a `stack` of its own.
  }
}

/**
 * Rejects a pending promise with `error`, a microtask from now. V8 builds an async stack by following the running
 * microtask's promise to whoever awaits it, and it recognises the promise's `resolve` on the way.
 */
export function rejectWithCallerFrames(
  error: Error,
  resolve: (value: never) => void,
  reject: (error: unknown) => void,
): void {
  const handOver = (): void => {
    if (needsCallerFrames(error)) addCallerFrames(error, handOver);
    reject(error);
  };
  void Promise.resolve()
    .then(handOver)
    .then(resolve as () => void);
}

/** `Promise.reject`, for a wait that failed before it was awaited, or never is. */
export function rejection(error: unknown): Promise<never> {
  if (!needsCallerFrames(error)) return Promise.reject(error);
  return new Promise((resolve, reject) => rejectWithCallerFrames(error, resolve, reject));
}
