// Comlink turns a call into a message, and the answer into the call's result. This is the part of it that is used.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { compileFunction } from 'node:vm';
import { workerFile } from '../worker-file.js';

/** A value that Comlink passes on untouched. */
export interface Raw<T> {
  type: 'RAW';
  value: T;
}

/** The called side only echoes it. */
export type MessageId = string | number;

export interface Apply<A> {
  id: MessageId;
  type: 'APPLY';
  path: string[];
  argumentList: [Raw<A>];
}

export interface Answer<R> extends Raw<R> {
  id: MessageId;
}

/** Comlink's `Endpoint`: it posts `Out` messages, and listens for `In`. */
export class ComlinkEndpoint<In, Out> {
  readonly postMessage: (message: Out) => void;
  private listener!: (event: { data: In }) => void;

  constructor(post: (message: Out) => void) {
    this.postMessage = post;
  }

  addEventListener(_type: 'message', listener: (event: { data: In }) => void): void {
    this.listener = listener;
  }

  dispatch(data: In): void {
    this.listener({ data });
  }
}

interface Callable<A, R> {
  invoke(argument: A): Promise<R>;
}

interface Comlink {
  wrap<A, R>(endpoint: ComlinkEndpoint<Answer<R>, Apply<A>>): Callable<A, R>;
  expose<A, R>(object: Callable<A, R>, endpoint: ComlinkEndpoint<Apply<A>, Answer<R>>): void;
}

let loaded: Comlink | undefined;

let draws = 0;

/**
 * Comlink makes its ids from `Math.random()`. A count in its place cannot repeat when a user's test mocks that, and
 * gives small numbers, whose text costs a fraction of a random one's.
 */
const countingMath: Math = Object.create(Math, {
  random: { value: () => (++draws + 0.5) / Number.MAX_SAFE_INTEGER },
});

/** A copy of our own, since Comlink's transfer handlers are module state that the user's program may change. */
function load(): Comlink {
  const filename = createRequire(workerFile()).resolve('comlink');
  const exports = {};
  const run = compileFunction(readFileSync(filename, 'utf8'), ['exports', 'module', 'Math'], { filename });
  run(exports, { exports }, countingMath);
  return exports as Comlink;
}

export const comlink = (): Comlink => (loaded ??= load());
