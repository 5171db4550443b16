// Comlink turns a call into a message, and the answer into the call's result. This is the part of it that is used.
import { createRequire } from 'node:module';
import { workerFile } from '../worker-file.js';

/** A value that Comlink passes on untouched. */
export interface Raw<T> {
  type: 'RAW';
  value: T;
}

export interface Apply<A> {
  id: string;
  type: 'APPLY';
  path: string[];
  argumentList: [Raw<A>];
}

export interface Answer<R> extends Raw<R> {
  id: string;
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

/** A copy of our own, since Comlink's transfer handlers are module state that the user's program may change. */
function load(): Comlink {
  const require = createRequire(workerFile());
  const path = require.resolve('comlink');
  const usersCopy = require.cache[path];
  delete require.cache[path];
  try {
    return require(path) as Comlink;
  } finally {
    if (usersCopy === undefined) delete require.cache[path];
    else require.cache[path] = usersCopy;
  }
}

export const comlink = (): Comlink => (loaded ??= load());
