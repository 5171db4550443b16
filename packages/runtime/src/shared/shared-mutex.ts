// The shared word says which OS thread holds the mutex. Which of that OS thread's threads or calls does is Lock's business.
import { inspect } from 'node:util';
import type { Task } from '../core/task.js';
import type { Wait } from '../core/wait.js';
import { ThreadError } from '../errors.js';
import type { Hold } from '../sync/hold.js';
import { Lock } from '../sync/lock.js';
import type { Mutex } from '../sync/mutex.js';
import { Contender, isHeld, MUTEX_WORDS, release, tryAcquire } from './mutex-protocol.js';
import { newWords, sendableByWords } from './shared-words.js';
import { listen } from './wake-reasons.js';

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

const PublicClass = class SharedMutex extends SharedLock {};
export const mutexSendable = sendableByWords<SharedLock>('SharedMutex', PublicClass);

export const SharedMutex: { new (): SharedMutex; readonly prototype: SharedMutex } = PublicClass;
