import { Following } from '../core/following.js';
import { GreenThread, threadDefaults } from '../core/green-thread.js';
import { asSeenBy } from '../core/interrupts.js';
import { captureContext, currentTask, trackContext } from '../core/context.js';
import { scheduler } from '../core/state.js';
import { AMBIENT, KILLED } from '../core/thread-states.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import {
  checkBody,
  checkWork,
  dropWork,
  isAsyncFunction,
  isThenable,
  type Result,
  type Status,
  type Waitable,
  type Work,
} from '../core/work.js';
import { checkOptions, checkSignal, invalidType, KilledError, show } from '../errors.js';
import { withFastProperties } from '../fast-properties.js';
import { handleInterrupt, hasPendingInterrupt } from './nested.js';
import { pass } from './safepoint.js';

export interface ThreadOptions {
  name?: string;
  /** From -3 to 3: the thread's time slice is the base slice times 2 to this power. */
  priority?: number;
  /** Aborting it kills the thread. */
  signal?: AbortSignal;
  /** A daemon does not keep the process alive. */
  daemon?: boolean;
}

export function checkName(call: string, name: unknown): void {
  if (name !== undefined && typeof name !== 'string')
    throw invalidType(`the name in ${call} must be a string, not ${show(name)}`);
}

const abortListeners = new WeakMap<AbortSignal, Set<() => void>>();

function callAbortListeners(this: AbortSignal): void {
  for (const listener of abortListeners.get(this) ?? []) listener();
}

/** Listens to a signal that any number of threads may share, with one real listener. The result stops listening. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const listeners = abortListeners.get(signal) ?? new Set();
  if (listeners.size === 0) {
    abortListeners.set(signal, listeners);
    signal.addEventListener('abort', callAbortListeners);
  }
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) signal.removeEventListener('abort', callAbortListeners);
  };
}

/** Sets up a thread that has not begun. */
function applyOptions(call: string, thread: GreenThread, { name, priority, signal, daemon }: ThreadOptions): void {
  checkName(call, name);
  checkSignal(call, signal);
  thread.name = name;
  if (priority !== undefined) thread.priority = priority;
  if (daemon) thread.daemon = true;
  if (signal?.aborted) thread.kill();
  else if (signal) thread.watch({ handlesFailure: false, threadEnded: onAbort(signal, () => thread.kill()) });
}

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
  /** For a body with default parameters: `never` lets each take the type of its default. */
  spawn<A extends unknown[], R, P extends unknown[] = [...A, ...never[]]>(
    body: (...args: P) => R,
    ...args: A extends P ? A : NoInfer<P>
  ): Thread<Result<R>>;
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

export const Thread = withFastProperties<ThreadStatic>({
  spawn<A extends unknown[], R>(body: (...args: A) => R, ...args: A): Thread<Result<R>> {
    checkBody('Thread.spawn()', body);
    return GreenThread.childOf<Result<R>>(currentTask(), body, args).begin();
  },

  with(options) {
    options = checkOptions('Thread.with()', options, ['name', 'priority', 'signal', 'daemon']);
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
});

// The two crossings between promises and green threads.

export interface RunOptions {
  /** Aborting it kills the thread; `run` then rejects with the signal's reason. */
  signal?: AbortSignal;
  name?: string;
}

/** Waits for the thread of a `run`, and takes it down too if the caller is interrupted. */
class Run<T> extends Wait<T> {
  constructor(
    private readonly thread: GreenThread<T>,
    private readonly options: ThreadOptions,
  ) {
    super();
  }

  protected attempt(): T | Pending {
    const { thread } = this;
    const { signal } = this.options;
    if (thread.state === KILLED && signal?.aborted) throw signal.reason;
    if (thread.hasEnded) return thread.result();
    applyOptions('run()', thread, this.options);
    thread.begin();
    thread.needJoiners().add(this);
    return PENDING;
  }

  protected override withdraw(): void {
    this.thread.kill();
  }

  override get dependsOnThreads(): boolean {
    return true;
  }

  describe(): string {
    return `the end of ${this.thread} in run()`;
  }

  override get subject(): object {
    return this.thread;
  }
}

/** Runs `work` in a new green thread, from async code. */
export function run<T>(work: Work<T>, options: RunOptions = {}): Promise<T> {
  try {
    checkWork('run()', work);
    options = checkOptions('run()', options, ['signal', 'name']);
    checkSignal('run()', options.signal);
    options.signal?.throwIfAborted();
    const creator = currentTask();
    const thread = GreenThread.childOf<T>(creator, work, null);
    return new Run(thread, Object.assign(options, { daemon: creator.thread.daemon })).then();
  } catch (error) {
    return Promise.reject(error);
  }
}

type PromiseMaker<T> = (signal: AbortSignal) => T | PromiseLike<T>;

class PromiseWait<T> extends Wait<T> {
  private controller: AbortController | null = null;

  private followed: Following | null = null;

  /** It lets go of `source` as it starts. */
  constructor(private source: PromiseLike<T> | PromiseMaker<T> | null) {
    super();
  }

  protected attempt(): Pending {
    const { source } = this;
    const promise = typeof source === 'function' ? this.call(source) : source;
    this.source = null;
    scheduler.promisesDue = true;
    this.followed = new Following(
      promise,
      (value) => this.succeed(value as T),
      (error) => this.fail(asSeenBy(this.task, error)),
    );
    return PENDING;
  }

  override get following(): Following | null {
    return this.followed;
  }

  private call(make: PromiseMaker<T>): T | PromiseLike<T> {
    const { signal } = (this.controller = new AbortController());
    if (!isAsyncFunction(make)) return make(signal);
    // Its waits are the thread's, even in a program that has so far had nothing but generators.
    trackContext();
    return captureContext(this.task).runInAsyncScope(make, undefined, signal);
  }

  override abort(reason: unknown): void {
    dropWork(this.source, reason);
    super.abort(reason);
  }

  protected override withdraw(): void {
    this.controller?.abort(new KilledError('the wait for this promise was cancelled'));
  }

  describe(): string {
    return 'a promise';
  }
}

/** Waits for a promise in a green thread. A function gets a signal that aborts if the wait is cancelled. */
export function wait<T>(source: PromiseLike<T> | ((signal: AbortSignal) => T | PromiseLike<T>)): Waitable<T> {
  if (source instanceof Wait) return source as Waitable<T>;
  if (typeof source !== 'function' && !isThenable(source)) {
    throw invalidType(`wait() takes a promise, or a function that returns one, not ${show(source)}`);
  }
  return new PromiseWait(source);
}
