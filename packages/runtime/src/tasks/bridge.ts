// The two crossings between promises and green threads.
import { checkOptions, checkSignal, invalidType, show } from '../arguments.js';
import { captureContext, currentTask } from '../core/context.js';
import { GreenThread } from '../core/green-thread.js';
import { scheduler } from '../core/state.js';
import { KILLED } from '../core/thread-states.js';
import type { Waitable, Work } from '../core/types.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import { checkWork, dropWork, isAsyncFunction, isThenable } from '../core/work.js';
import { KilledError } from '../errors.js';
import { applyOptions, type ThreadOptions } from './options.js';

export interface RunOptions {
  /** Aborting it kills the thread; `run` then rejects with the signal's reason. */
  signal?: AbortSignal;
  name?: string;
}

/** Waits for the thread of a `run`, and takes it down too if the caller is interrupted. */
class Run<T> extends Wait<T> {
  private readonly thread: GreenThread<T>;
  private readonly options: ThreadOptions;

  constructor(thread: GreenThread<T>, options: ThreadOptions) {
    super();
    this.thread = thread;
    this.options = options;
  }

  protected attempt(): T | Pending {
    const { thread } = this;
    const { signal } = this.options;
    if (thread.state === KILLED && signal?.aborted) throw signal.reason;
    if (thread.hasEnded) return thread.result();
    applyOptions('run()', thread, this.options);
    thread.begin();
    thread.addJoiner(this);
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
    checkOptions('run()', options, ['signal', 'name']);
    checkSignal('run()', options.signal);
    options.signal?.throwIfAborted();
    const creator = currentTask();
    const thread = GreenThread.childOf<T>(creator, work, null);
    return new Run(thread, { daemon: creator.thread.daemon, ...options }).then();
  } catch (error) {
    return Promise.reject(error);
  }
}

type PromiseMaker<T> = (signal: AbortSignal) => T | PromiseLike<T>;

class PromiseWait<T> extends Wait<T> {
  private readonly source: PromiseLike<T> | PromiseMaker<T>;
  private controller: AbortController | null = null;

  constructor(source: PromiseLike<T> | PromiseMaker<T>) {
    super();
    this.source = source;
  }

  protected attempt(): Pending {
    const { source } = this;
    const promise = typeof source === 'function' ? this.call(source) : source;
    scheduler.promisesDue = true;
    Promise.resolve(promise).then(
      (value) => this.succeed(value),
      (error) => this.fail(error),
    );
    return PENDING;
  }

  private call(make: PromiseMaker<T>): T | PromiseLike<T> {
    const { signal } = (this.controller = new AbortController());
    if (!isAsyncFunction(make)) return make(signal);
    // Its waits are the thread's, even in a program that has so far had nothing but generators.
    scheduler.tracksContext = true;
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
