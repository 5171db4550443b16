import { inspect } from 'node:util';
import type { Sendable } from '../codec/sendables.js';
import type { Task } from '../core/task.js';
import { PENDING, type Pending, type Wait } from '../core/wait.js';
import type { Waitable } from '../core/work.js';
import { invalidType, show, ThreadError } from '../errors.js';
import { LAST_HANDLE, longWords } from '../memory/blocking-region.js';
import { type Hold, Lock } from '../sync/lock.js';
import { ConditionWait, type Mutex, Signals } from '../sync/mutex.js';
import { Contender, isHeld, MUTEX_WORDS, release, tryAcquire } from './mutex-protocol.js';
import { QUEUE_WORDS, QueueEntry, wakeAll, wakeOne } from './parking-queue.js';
import { listen } from './wake-reasons.js';

// The memory of a shared lock or condition, and how its handle crosses to another thread. Each has a small
// SharedArrayBuffer to itself, so the garbage collectors free it, whichever worker drops it last or dies with it.
export const newWords = (count: number): Int32Array => new Int32Array(new SharedArrayBuffer(4 * count));

interface Handle {
  words: Int32Array;
}

/** A thread has one handle for each, since a mutex's handle knows which thread owns it. */
function sendableByWords<H extends Handle>(
  name: string,
  Class: new () => H,
): Sendable<H, [id: number, memory: ArrayBufferLike]> {
  const ids = new WeakMap<H, number>();
  const handles = new Map<number, WeakRef<H>>();
  const registry = new FinalizationRegistry<number>((id) => {
    if (handles.get(id)?.deref() === undefined) handles.delete(id);
  });

  function remember(handle: H, id: number): number {
    ids.set(handle, id);
    handles.set(id, new WeakRef(handle));
    registry.register(handle, id);
    return id;
  }

  return {
    name,
    Class,
    export: (handle) => [
      ids.get(handle) ?? remember(handle, Number(Atomics.add(longWords, LAST_HANDLE, 1n))),
      handle.words.buffer,
    ],
    import([id, memory]) {
      const known = handles.get(id)?.deref();
      if (known !== undefined) return known;
      const handle = new Class();
      handle.words = new Int32Array(memory);
      remember(handle, id);
      return handle;
    },
    retain() {},
    release() {},
  };
}

// The shared word says which OS thread holds the mutex. Which of that OS thread's threads or calls does is Lock's business.

/** A Mutex that can be sent, and excludes threads on any worker or inside `blocking()`. */
export interface SharedMutex extends Mutex {}

/** A waiter that has been woken in vain this often makes newcomers queue. */
const PATIENCE = 3;

export class SharedLock extends Lock {
  words = newWords(MUTEX_WORDS);
  private readonly contenders = new Map<Wait<unknown>, { contender: Contender; attempts: number }>();

  get kind(): 'Mutex' {
    return 'Mutex';
  }

  override get dependsOnThreads(): boolean {
    return false;
  }

  override tryLock(): boolean {
    return tryAcquire(this.words, 0) && super.tryLock();
  }

  override get locked(): boolean {
    return isHeld(this.words, 0);
  }

  override needOwnHold(task: Task, action: string): Hold {
    if (this.owner !== null || !this.locked) return super.needOwnHold(task, action);
    throw new ThreadError(`cannot ${action} ${this.describe()}: lock it first`);
  }

  override admitsWhenFree(wait: Wait<unknown>): boolean {
    listen();
    const entry = this.contenders.get(wait) ?? { contender: new Contender(this.words, 0, wait), attempts: 0 };
    const isTaken = entry.contender.attempt(entry.attempts++ >= PATIENCE);
    if (!isTaken) this.contenders.set(wait, entry);
    else if (entry.attempts > 1) this.contenders.delete(wait);
    return isTaken;
  }

  override leave(wait: Wait<unknown>): void {
    const entry = this.contenders.get(wait);
    this.contenders.delete(wait);
    entry?.contender.giveUp();
  }

  override release(hold: Hold): void {
    const wasHeld = this.owner !== null;
    super.release(hold);
    if (wasHeld && this.owner === null) release(this.words, 0);
  }

  override setAside(): Hold[] {
    const holds = super.setAside();
    release(this.words, 0);
    return holds;
  }

  private get holder(): string | null {
    return this.owner?.toString() ?? (this.locked ? 'a thread on another worker or in blocking()' : null);
  }

  override describe(): string {
    const { holder } = this;
    return holder === null ? 'a SharedMutex' : `a SharedMutex held by ${holder}`;
  }

  override [inspect.custom](): string {
    const { holder } = this;
    return `<SharedMutex ${holder === null ? 'free' : `held by ${holder}`}>`;
  }
}

const MutexClass = class SharedMutex extends SharedLock {};
export const mutexSendable = sendableByWords<SharedLock>('SharedMutex', MutexClass);

export const SharedMutex: { new (): SharedMutex; readonly prototype: SharedMutex } = MutexClass;

/** A ConditionVariable that can be sent, and wakes threads on any worker or inside `blocking()`. */
export interface SharedConditionVariable {
  /** Unlocks `mutex`, waits for a signal, and locks it again, even when interrupted. Call it in a loop. */
  wait(mutex: SharedMutex): Waitable<void>;
  /** Wakes the oldest waiter, if there is one. */
  signal(): void;
  /** Wakes every waiter. */
  broadcast(): void;
}

class SharedSignals extends Signals {
  words = newWords(QUEUE_WORDS);

  override wait(mutex: unknown): Waitable<void> {
    if (mutex instanceof SharedLock) return new SharedConditionWait(this, mutex);
    throw invalidType(`a SharedConditionVariable's wait() takes the SharedMutex that is held, not ${show(mutex)}`);
  }

  override signal(): void {
    wakeOne(this.words, 0);
  }

  override broadcast(): void {
    wakeAll(this.words, 0);
  }

  [inspect.custom](): string {
    return '<SharedConditionVariable>';
  }
}

/** It keeps its place until it has the mutex back, so that its signal is passed on if its OS thread dies before that. */
class SharedConditionWait extends ConditionWait {
  private readonly words: Int32Array;
  private readonly mutex: SharedLock;
  private place: QueueEntry | null = null;

  constructor(condition: SharedSignals, mutex: SharedLock) {
    super(condition, mutex);
    this.words = condition.words;
    this.mutex = mutex;
  }

  protected override attempt(): void | Pending {
    if (!this.wasWoken) {
      this.mutex.needOwnHold(this.task, 'wait on a condition with');
      listen();
      this.place = new QueueEntry(this.words, 0, { wake: () => this.noticeSignal() });
      this.place.park();
    }
    if (super.attempt() === PENDING) return PENDING;
    this.leave();
  }

  private noticeSignal(): void {
    if (this.list === null || !this.place?.isWoken) return;
    this.isSignalled = true;
    super.wakeup();
  }

  private leave(): void {
    if (this.place?.leave()) this.isSignalled = true;
    this.place = null;
  }

  override abort(reason: unknown): void {
    this.leave();
    super.abort(reason);
  }

  override wakeup(): void {
    if (this.list !== null) this.leave();
    super.wakeup();
  }

  override describe(): string {
    return this.subject === this.mutex ? super.describe() : 'a signal of a SharedConditionVariable';
  }
}

const ConditionClass = class SharedConditionVariable extends SharedSignals {};
export const conditionSendable: Sendable = sendableByWords('SharedConditionVariable', ConditionClass);

export const SharedConditionVariable: {
  new (): SharedConditionVariable;
  readonly prototype: SharedConditionVariable;
} = ConditionClass;
