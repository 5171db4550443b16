import { inspect } from 'node:util';
import { invalidType, show } from '../arguments.js';
import type { Sendable } from '../codec/sendables.js';
import type { Waitable } from '../core/types.js';
import { PENDING, type Pending } from '../core/wait.js';
import { ConditionWait, Signals } from '../sync/condition.js';
import { QUEUE_WORDS, QueueEntry, wakeAll, wakeOne } from './parking-queue.js';
import { SharedLock, type SharedMutex } from './shared-mutex.js';
import { newWords, sendableByWords } from './shared-words.js';
import { listen } from './wake-reasons.js';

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

const PublicClass = class SharedConditionVariable extends SharedSignals {};
export const conditionSendable: Sendable = sendableByWords('SharedConditionVariable', PublicClass);

export const SharedConditionVariable: {
  new (): SharedConditionVariable;
  readonly prototype: SharedConditionVariable;
} = PublicClass;
