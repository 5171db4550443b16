// Runs a wait for callback code, which belongs to no thread that could be killed or timed out.
import { setImmediate } from '#runtime:basics';
import { type Inherited, scheduler, shouldYield } from '#runtime:scheduler';
import { GreenThread, Subtask, type ThreadGroup } from '#runtime:threads';
import type { Wait } from '#runtime:waits';

const daemons = new WeakMap<ThreadGroup, GreenThread>();

/** A stand-in thread of the Ractor. Waits keep the process alive or not according to their thread. */
function carrier(group: ThreadGroup, keepsAlive: boolean): GreenThread {
  if (keepsAlive) return group.ambient;
  let thread = daemons.get(group);
  if (thread === undefined) {
    daemons.set(group, (thread = GreenThread.ambientIn(group)));
    thread.daemon = true;
  }
  return thread;
}

export type Callback<T> = (error: Error | null, value: T) => void;

export class CallbackTask<T> extends Subtask {
  private readonly callback: Callback<T>;

  constructor(group: ThreadGroup, keepsAlive: boolean, inherited: Inherited, wait: Wait<T>, callback: Callback<T>) {
    wait.task = carrier(group, keepsAlive);
    super(wait, inherited, wait, null);
    this.callback = callback;
  }

  override get isShield(): boolean {
    return true;
  }

  /** The callback never runs inside the scheduler, and a descriptor that is always ready cannot keep libuv waiting. */
  protected onEnd(succeeded: boolean, outcome: unknown): void {
    const later = shouldYield(this) ? setImmediate : process.nextTick;
    scheduler.promisesDue = true;
    this.context.runInAsyncScope(later, undefined, this.callback, succeeded ? null : outcome, outcome);
  }
}
