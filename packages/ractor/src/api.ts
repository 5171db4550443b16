import { withFastProperties } from '#runtime:basics';
import { describeBody, type Entry } from '#runtime:bodies';
import { liveNodes, nodeBase, nodes, nodeWords } from '#runtime:memory';
import { currentTask } from '#runtime:scheduler';
import type { Result, Waitable } from '#runtime:waits';
import { Receive } from './port/receive.js';
import { handleOf, localOf, mailboxOf, mainRactor } from './ractor/current.js';
import { RactorHandle } from './ractor/ractor-handle.js';
import { checkPin, checkRactorOptions, type RactorOptions, spawnRactor } from './ractor/spawn.js';
import type { Ractor as RactorFace } from './ractor/types.js';
import { ractorOf } from './serve/proxies.js';
import { serveClass, type Served, type ServedHandle } from './serve/serve.js';

export type Ractor<T = unknown, M = unknown> = RactorFace<T, M>;

export interface RactorSpawner<M = unknown> {
  /** For a body with default parameters: `never` lets each take the type of its default. */
  spawn<A extends unknown[], R, P extends unknown[] = [...A, ...never[]]>(
    body: (...args: P) => R,
    ...args: A extends P ? A : NoInfer<P>
  ): Ractor<Result<R>, M>;
  /** Starts `body(...args)` in a new Ractor. The arguments travel like a message. */
  spawn<A extends unknown[], R>(body: ((...args: A) => R) | Entry<(...args: A) => R>, ...args: A): Ractor<Result<R>, M>;
  /** Makes `new Class(...args)` in a new Ractor, and gives a proxy for its methods. */
  serve<A extends unknown[], T extends object>(
    Class: (new (...args: A) => T) | Entry<new (...args: A) => T>,
    ...args: A
  ): Waitable<Served<T>>;
}

export interface RactorStatic extends RactorSpawner {
  with<M = unknown>(options: RactorOptions): RactorSpawner<M>;
  /** The Ractor that a served object lives in. */
  of(served: ServedHandle): Ractor;
  readonly current: Ractor;
  readonly main: Ractor;
  /** The number of live Ractors, the main one included. */
  readonly count: number;
  /** Storage that only the current Ractor can reach. */
  readonly local: Map<unknown, unknown>;
  /** The next message to the current Ractor. */
  receive<M = unknown>(): Waitable<M>;
  [Symbol.hasInstance](value: unknown): value is Ractor;
}

function spawn(body: unknown, ...args: unknown[]): RactorHandle {
  return spawnRactor(describeBody(body, spawn), args);
}

function serve(Class: unknown, ...args: unknown[]): Waitable<unknown> {
  return serveClass(Class, args, {}, serve);
}

function spawnerWith(options: RactorOptions): RactorSpawner {
  function spawn(body: unknown, ...args: unknown[]): RactorHandle {
    checkPin(options.worker);
    return spawnRactor(describeBody(body, spawn), args, options);
  }
  function serve(Class: unknown, ...args: unknown[]): Waitable<unknown> {
    checkPin(options.worker);
    return serveClass(Class, args, options, serve);
  }
  return { spawn, serve } as RactorSpawner;
}

export const Ractor = withFastProperties<RactorStatic>({
  spawn: spawn as RactorSpawner['spawn'],
  serve: serve as RactorSpawner['serve'],
  of: ractorOf,

  with<M>(options: RactorOptions = {}) {
    return spawnerWith(checkRactorOptions(options)) as RactorSpawner<M>;
  },

  get current() {
    return handleOf(currentTask().thread.group);
  },

  main: mainRactor,

  get count() {
    return liveNodes().reduce((count, node) => count + Atomics.load(nodeWords, nodeBase(node) + nodes.SPAWNED), 1);
  },

  get local() {
    return localOf(currentTask().thread.group);
  },

  receive<M>() {
    const mailbox = mailboxOf(currentTask().thread.group);
    return new Receive(mailbox, mailbox) as Waitable<unknown> as Waitable<M>;
  },

  [Symbol.hasInstance]: (value): value is Ractor => value instanceof RactorHandle,
});
