import { ThreadError } from '../errors.js';
import type { GreenThread } from './green-thread.js';
import type { Task } from './task.js';
import { AMBIENT, FAILED } from './thread-states.js';
import { PENDING, type Pending, Wait } from './wait.js';
import type { Selectable, WaitList } from './wait-list.js';

function checkJoinable(target: GreenThread, joiner: Task): void {
  if (target === joiner.thread) throw new ThreadError(`${target} cannot join itself: it would wait for ever`);
  if (target.state === AMBIENT || target === target.group.mainThread) {
    throw new ThreadError(`${target} is its Ractor's main thread, which cannot be joined: join the Ractor instead`);
  }
}

export class Join<T> extends Wait<T> {
  constructor(
    private readonly target: GreenThread,
    private readonly wantsValue: boolean,
  ) {
    super();
  }

  protected attempt(): T | Pending {
    const { target } = this;
    if (target.hasEnded) return (this.wantsValue || target.state === FAILED ? target.result() : undefined) as T;
    checkJoinable(target, this.task);
    target.needJoiners().add(this);
    return PENDING;
  }

  override get dependsOnThreads(): boolean {
    return true;
  }

  describe(): string {
    return `the end of ${this.target}`;
  }

  override get awaitedTasks(): Task[] {
    return [this.target];
  }

  override get subject(): object {
    return this.target;
  }
}

/** A thread as a source of `select`. */
export class ThreadEnd<T> implements Selectable<T> {
  constructor(private readonly target: GreenThread<T>) {}

  poll(task: Task): T | Pending {
    if (this.target.hasEnded) return this.target.result();
    checkJoinable(this.target, task);
    return PENDING;
  }

  waiters(): WaitList {
    return this.target.needJoiners();
  }

  /** The end of a thread wakes every waiter. */
  passWake(): void {}

  describe(): string {
    return `the end of ${this.target}`;
  }
}

/** Kills the threads that `list` gives until it gives none, since cleanup may start more; then calls `done`. */
export function killAll(list: () => GreenThread[], done: () => void): void {
  const threads = list();
  if (threads.length === 0) return done();
  const roots = threads.filter((thread) => !thread.isOwned);
  const victims = roots.length > 0 ? roots : threads;
  let left = victims.length;
  const watcher = {
    handlesFailure: false,
    threadEnded(): void {
      if (--left === 0) killAll(list, done);
    },
  };
  for (const thread of victims) thread.watch(watcher);
  for (const thread of victims) thread.kill();
}
