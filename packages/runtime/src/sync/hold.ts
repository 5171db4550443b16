// Who owns a lock. In a generator it is the thread. In async code it is the call, since one body may serve many
// requests at once: `synchronize` owns it for its work, and a bare `lock()` has no owner that could come again.
import type { HeldLock } from '../core/green-thread.js';
import type { Task } from '../core/task.js';
import type { Lock } from './lock.js';

export type HoldKind = 'synchronize' | 'generator' | 'async';

export function isWithin(task: Task | null, outer: Task): boolean {
  while (task !== null && task !== outer) task = task.parent;
  return task !== null;
}

/** The outermost task that runs in sequence with `task`: its thread, unless async code or `all` forked on the way. */
function sequenceOf(task: Task): Task | null {
  while (task.parent !== null && !task.isAwaited && (task.settled || !task.isBranch)) task = task.parent;
  return task.settled ? null : task;
}

/** One level of a lock. A Mutex has at most one. */
export class Hold implements HeldLock {
  readonly lock: Lock;
  readonly kind: HoldKind;
  /** The task that made the call; for `synchronize`, the task of its work. */
  readonly taker: Task;
  /** The level that was taken before it. */
  outer: Hold | null = null;
  isOver = false;

  constructor(lock: Lock, kind: HoldKind, taker: Task) {
    this.lock = lock;
    this.kind = kind;
    this.taker = taker;
  }

  /** Whether a call to lock, made by `task`, comes from the owner again. */
  isReentered(task: Task, isAwaited: boolean): boolean {
    if (this.kind === 'async' || task.thread !== this.taker.thread) return false;
    if (this.kind === 'synchronize') return isWithin(task, this.taker);
    const owner = sequenceOf(this.taker);
    for (let caller: Task | null = task; caller !== null; caller = caller.parent) {
      // Async code that belongs to a generator is a callback, which runs beside it.
      if (isAwaited && caller.generator !== null) return false;
      if (caller === owner) return true;
      isAwaited = caller.isAwaited;
    }
    return false;
  }

  /** Whether `task` may release it. */
  belongsTo(task: Task): boolean {
    if (task.thread !== this.taker.thread) return false;
    if (this.kind === 'async') return true;
    const owner = this.kind === 'synchronize' ? this.taker : sequenceOf(this.taker);
    return owner === null || isWithin(task, owner);
  }

  /** Its thread has ended. An abandoned async body that took the lock keeps it until its promise settles. */
  abandon(): void {
    let running: Task | null = this.taker;
    while (running !== null && running.settled) running = running.parent;
    if (running === null) this.lock.release(this);
    else running.whenSettled(() => this.abandon());
  }
}
