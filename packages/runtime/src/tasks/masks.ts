import { invalidType, show } from '../arguments.js';
import { currentTask } from '../core/context.js';
import { type InterruptClass, matchesClass, takeInterrupt, type Timing } from '../core/interrupts.js';
import type { Task } from '../core/task.js';
import type { Waitable, Work } from '../core/types.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import { checkWork } from '../core/work.js';
import { NestedWait } from './nested.js';

class Shield<T> extends NestedWait<T> {
  override get shields(): boolean {
    return true;
  }

  override get hasOwnSignal(): boolean {
    return true;
  }

  protected override get checksOnEntry(): boolean {
    return false;
  }
}

/** Runs `work` to its end: no interrupt from outside is delivered inside. One that came is thrown at the next wait. */
export function shield<T>(work: Work<T>): Waitable<T> {
  checkWork('shield()', work);
  return new Shield(work);
}

class Masked<T> extends NestedWait<T> {
  private readonly Class: InterruptClass;
  private readonly timing: Timing;
  private readonly isSingleWait: boolean;

  constructor(Class: InterruptClass, timing: Timing, work: unknown) {
    super(work);
    this.Class = Class;
    this.timing = timing;
    this.isSingleWait = work instanceof Wait;
  }

  protected override get checksOnEntry(): boolean {
    return false;
  }

  protected override attempt(): Pending {
    const { inherited } = this.task;
    const child = this.makeChild({
      ...inherited,
      mask: { Class: this.Class, timing: this.timing, outer: inherited.mask },
    });
    const interrupt = child.alerted && !this.isSingleWait ? takeInterrupt(child, false) : null;
    if (interrupt !== null) this.abort(interrupt.reason);
    else this.startChild(child);
    return PENDING;
  }

  /** Leaving a mask delivers what it held back, unless that would drop what a single wait has taken. */
  override workEnded(succeeded: boolean, outcome: unknown): void {
    const dropsResult = this.isSingleWait && outcome !== undefined;
    const interrupt = succeeded && this.task.alerted && !dropsResult ? takeInterrupt(this.task, false) : null;
    if (interrupt !== null) this.fail(interrupt.reason);
    else super.workEnded(succeeded, outcome);
  }
}

const TIMINGS: readonly unknown[] = ['immediate', 'onBlocking', 'never'];

function checkClass(call: string, Class: unknown): void {
  if (typeof Class !== 'function' || !Class.prototype) {
    throw invalidType(`${call} takes a class, such as Error, or Object for every interrupt; not ${show(Class)}`);
  }
}

export function handleInterrupt<T>(Class: InterruptClass, timing: Timing, work: Work<T>): Waitable<T> {
  checkClass('Thread.handleInterrupt()', Class);
  if (!TIMINGS.includes(timing)) {
    throw invalidType(`Thread.handleInterrupt() takes 'immediate', 'onBlocking' or 'never', not ${show(timing)}`);
  }
  checkWork('Thread.handleInterrupt()', work);
  return new Masked(Class, timing, work);
}

export function hasPendingInterrupt(Class: InterruptClass = Object): boolean {
  checkClass('Thread.pendingInterrupt()', Class);
  const current = currentTask();
  for (let task: Task | null = current; task !== null; task = task.parent) {
    if (task.cancellation !== null && matchesClass(task.cancellation.reason, Class)) return true;
  }
  return current.thread.extras?.raised.some(({ reason }) => matchesClass(reason, Class)) ?? false;
}
