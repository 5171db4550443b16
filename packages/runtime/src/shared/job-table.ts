// A Ractor's postponed jobs. The table is one shared word with a bit for each job: any thread sets a bit, and the
// Ractor takes them all just before it runs the jobs. So triggers coalesce, and one that comes during a run counts.
import type { AsyncResource } from 'node:async_hooks';
import { types } from 'node:util';
import type { ThreadGroup } from '../core/group.js';
import { holdProcess, releaseProcess } from '../core/loop.js';
import { captureContext, trackContext } from '../core/context.js';
import { scheduler } from '../core/state.js';
import { RactorError } from '../errors.js';

const SLOTS = 32;
const discard = (): void => {};

const tables = new Map<ThreadGroup, JobTable>();

export class JobTable {
  readonly triggered = new Int32Array(new SharedArrayBuffer(4));
  private readonly jobs: { fn: () => unknown; context: AsyncResource }[] = [];
  private isPosted = false;

  private constructor(private readonly group: ThreadGroup) {
    if (group.ended) return;
    tables.set(group, this);
    group.onEnd(() => tables.delete(group));
  }

  static of(group: ThreadGroup): JobTable {
    return tables.get(group) ?? new JobTable(group);
  }

  /** The job's slot: the same one, if the function has one already. */
  register(fn: () => unknown): number {
    const known = this.jobs.findIndex((job) => job.fn === fn);
    if (known >= 0) return known;
    if (this.jobs.length === SLOTS) {
      throw new RactorError(
        `${this.group} has ${SLOTS} postponed jobs, and a slot is never freed: register each function once, and ` +
          'keep its handle',
      );
    }
    if (types.isAsyncFunction(fn)) trackContext();
    return this.jobs.push({ fn, context: captureContext(this.group.ambient) }) - 1;
  }

  postIfTriggered(): void {
    const { group } = this;
    if (this.isPosted || group.ended || Atomics.load(this.triggered, 0) === 0) return;
    this.isPosted = true;
    if (!group.daemon) holdProcess();
    group.post(() => {
      this.isPosted = false;
      if (!group.daemon) releaseProcess();
      if (!group.ended) this.run();
    });
  }

  private run(): void {
    const bits = Atomics.exchange(this.triggered, 0, 0);
    const outer = scheduler.running;
    scheduler.running = this.group.ambient;
    scheduler.promisesDue = true;
    for (let slot = this.jobs.length - 1; slot >= 0; slot--) {
      if (!(bits & (1 << slot))) continue;
      const { fn, context } = this.jobs[slot];
      try {
        const result = context.runInAsyncScope(fn);
        if (result instanceof Promise) result.catch(discard);
      } catch {
        // As in Ruby, a job's error belongs to no thread, and must not keep the other jobs from running.
      }
    }
    scheduler.running = outer;
  }
}

/** This node's answer to `WakeReason.Jobs`. */
export function postTriggeredJobs(): void {
  for (const table of tables.values()) table.postIfTriggered();
}
