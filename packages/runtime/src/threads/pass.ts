import { cpu } from '../scheduler/cpu.js';
import { hasQueuedWork } from '../scheduler/scheduler.js';
import type { Waitable } from '../scheduler/types.js';
import { PENDING, type Pending, Wait } from '../scheduler/wait.js';

/** A safepoint and nothing more. */
class Checkpoint extends Wait<void> {
  protected attempt(): void | Pending {}

  override get blocks(): boolean {
    return false;
  }

  describe(): string {
    return 'its next turn';
  }
}

class Pass extends Checkpoint {
  protected override attempt(): void | Pending {
    const { task } = this;
    if (this.wasWoken) return;
    const isGenerator = cpu.running === task && task.generator !== null;
    const othersWait = hasQueuedWork() || cpu.promisesDue;
    if (isGenerator && !othersWait && task.thread.group.readyCount === 0 && task.inherited.simulation === null) return;
    if (othersWait) cpu.turnOver = true;
    this.wake();
    return PENDING;
  }
}

/** Delivers an interrupt, and gives up the worker only if the slice or the burst is over. */
export function checkpoint(): Waitable<void> {
  return new Checkpoint();
}

export function pass(): Waitable<void> {
  return new Pass();
}
