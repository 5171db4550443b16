import { currentTask, describeBody, type Entry, type Result, type Status, Take, type Waitable } from '#runtime';
import { liveNodes, nodeBase, nodeWords, SPAWNED } from '#runtime/memory/nodes';
import '../handles/sendables.js';
import '../ports/incoming.js';
import type { Port } from '../ports/port.js';
import { ractorOf } from '../serve/proxies.js';
import { serveClass, type Served, type ServedHandle } from '../serve/serve.js';
import { handleOf, localOf, mailboxOf, mainRactor } from './current.js';
import './exits.js';
import './losses.js';
import { checkPin, checkRactorOptions, type RactorOptions } from './options.js';
import { RactorHandle } from './ractor-handle.js';
import { spawnRactor } from './spawn.js';

/** What a monitor's port gets. A Ractor that failed or was killed has 'aborted'. */
export type Notice = [ractor: Ractor, how: 'exited' | 'aborted'];

/** An isolated body with threads and a mailbox of its own. `T` is its result, and `M` what it can be sent. */
export interface Ractor<T = unknown, M = unknown> {
  readonly id: number;
  readonly name: string | undefined;
  readonly status: Status;
  /** 0 to N - 1 for a shared worker, N and up for a dedicated one, -1 for a main thread that is not shared. */
  readonly worker: number;
  readonly defaultPort: Port<M>;
  /** Sends to its default port. */
  send(message: M): void;
  /** Kills its body's thread, and then its other threads. Their cleanup runs. */
  kill(): void;
  /** Waits for its end. Throws `RemoteError` if it failed. */
  join(): Waitable<void>;
  /** Like `join`, but gives a copy of its result, or `KilledError` if it was killed. */
  value(): Waitable<T>;
  /** Has `port` told of its end. If that is past, the port is told at once, and the result is false. */
  monitor(port: Port<Notice>): boolean;
  unmonitor(port: Port<Notice>): this;
}

export interface RactorSpawner<M = unknown> {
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

export const Ractor: RactorStatic = {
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
    return liveNodes().reduce((count, node) => count + Atomics.load(nodeWords, nodeBase(node) + SPAWNED), 1);
  },

  get local() {
    return localOf(currentTask().thread.group);
  },

  receive<M>() {
    const mailbox = mailboxOf(currentTask().thread.group);
    return new Take(mailbox, mailbox) as Waitable<unknown> as Waitable<M>;
  },

  [Symbol.hasInstance]: (value): value is Ractor => value instanceof RactorHandle,
};
