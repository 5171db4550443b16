import { checkOptions } from '../arguments.js';
import { currentTask } from '../core/context.js';
import { GreenThread, threadDefaults } from '../core/green-thread.js';
import { AMBIENT } from '../core/thread-states.js';
import type { Result, Status, Waitable, Work } from '../core/types.js';
import { checkBody } from '../core/work.js';
import { handleInterrupt, hasPendingInterrupt } from './masks.js';
import { applyOptions, type ThreadOptions } from './options.js';
import { pass } from './safepoint.js';

/** A green thread. */
export interface Thread<T = unknown> {
  readonly id: number;
  name: string | undefined;
  /** From -3 to 3: its time slice is the base slice times 2 to this power. */
  priority: number;
  readonly variables: Map<unknown, unknown>;
  readonly status: Status;
  /** Aborts when the thread is killed or ends. Inside `timeout` or `shield` it is that call's own signal. */
  readonly signal: AbortSignal;
  /** Whether a failure that nobody is waiting for is printed. */
  reportOnException: boolean;
  /** Whether a failure is raised in its Ractor's main thread. */
  abortOnException: boolean;
  /** Waits for its end, and rethrows its error. */
  join(): Waitable<void>;
  /** Like `join`, but gives its result, or `KilledError` if it was killed. */
  value(): Waitable<T>;
  /** Throws `Cancelled` into it at this and every later wait. */
  kill(): void;
  /** Throws `error` into it once, at a wait. */
  raise(error?: unknown): void;
  /** Ends the `sleep` that it is in. */
  wakeup(): void;
}

export interface ThreadSpawner {
  /** Starts `body(...args)` in a new green thread of this Ractor. */
  spawn<A extends unknown[], R>(body: (...args: A) => R, ...args: A): Thread<Result<R>>;
}

type AnyClass = abstract new (...args: never[]) => unknown;

export interface ThreadStatic extends ThreadSpawner {
  with(options: ThreadOptions): ThreadSpawner;
  readonly current: Thread;
  /** The live threads of this Ractor, its main thread first. */
  list(): Thread[];
  /** Lets the other ready threads run. */
  pass(): Waitable<void>;
  /** Sets when interrupts of a class are delivered inside `work`. `Object` covers kill and timeout too. */
  handleInterrupt<T>(Class: AnyClass, timing: 'immediate' | 'onBlocking' | 'never', work: Work<T>): Waitable<T>;
  pendingInterrupt(Class?: AnyClass): boolean;
  reportOnException: boolean;
  abortOnException: boolean;
  [Symbol.hasInstance](value: unknown): value is Thread;
}

export const Thread: ThreadStatic = {
  spawn<A extends unknown[], R>(body: (...args: A) => R, ...args: A): Thread<Result<R>> {
    checkBody('Thread.spawn()', body);
    return GreenThread.childOf<Result<R>>(currentTask(), body, args).begin();
  },

  with(options) {
    checkOptions('Thread.with()', options, ['name', 'priority', 'signal', 'daemon']);
    return {
      spawn<A extends unknown[], R>(body: (...args: A) => R, ...args: A): Thread<Result<R>> {
        checkBody('Thread.spawn()', body);
        const thread = GreenThread.childOf<Result<R>>(currentTask(), body, args);
        applyOptions('Thread.with()', thread, options);
        return thread.begin();
      },
    };
  },

  get current() {
    return currentTask().thread;
  },

  list() {
    const { thread } = currentTask();
    const { group } = thread;
    return group.id === 1 || thread.state === AMBIENT ? [group.ambient, ...group.threads()] : group.threads();
  },

  pass,
  handleInterrupt,
  pendingInterrupt: hasPendingInterrupt,

  get reportOnException() {
    return threadDefaults.reportOnException;
  },
  set reportOnException(on) {
    threadDefaults.reportOnException = Boolean(on);
  },
  get abortOnException() {
    return threadDefaults.abortOnException;
  },
  set abortOnException(on) {
    threadDefaults.abortOnException = Boolean(on);
  },

  [Symbol.hasInstance]: (value): value is Thread => value instanceof GreenThread,
};
