import { now } from '#runtime:basics';
import { requestTick, type Timer, timers } from '#runtime:scheduler';
import type { Dispatcher } from './dispatcher.js';
import type { OwnWorkers } from './options.js';
import type { PoolWorker } from './pool-workers.js';

/** Ends a pool's own workers after their `idleTimeout`, down to `minWorkers`. It keeps nothing alive. */
export class IdleWorkers implements Timer {
  deadline = 0.5;
  timerOrder = 0;
  timerIndex = -1;

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly own: OwnWorkers,
  ) {}

  /** For a worker that may just have become idle. */
  restart(worker: PoolWorker): void {
    worker.idleSince = now();
    this.lookAt(worker.idleSince + this.own.idleTimeout);
  }

  stop(): void {
    timers.remove(this);
  }

  expire(): void {
    const { dispatcher, own } = this;
    const open = dispatcher.workers.list.filter(({ callsLeft }) => callsLeft > 0);
    const idle = open.filter(({ isIdle }) => isIdle).sort((a, b) => a.idleSince - b.idleSince);
    for (const worker of idle.slice(0, Math.max(0, open.length - own.least))) {
      if (now() - worker.idleSince < own.idleTimeout) return this.lookAt(worker.idleSince + own.idleTimeout);
      dispatcher.closeWorker(worker);
    }
  }

  private lookAt(deadline: number): void {
    if (this.timerIndex >= 0) return;
    this.deadline = deadline;
    timers.add(this);
    requestTick();
  }
}
