import { types } from 'node:util';
import type { Sendable } from '../codec/sendables.js';
import { currentTask } from '../core/context.js';
import { wakeFor, WakeReason } from '../core/wake.js';
import { invalidType, show, ThreadError } from '../errors.js';
import { isNativeThread, selfOsThread } from '../memory/nodes.js';
import { JobTable, postTriggeredJobs } from './job-table.js';
import { listen } from './wake-reasons.js';

export interface PostponedJob {
  /** Has the job run in its Ractor. It never waits, and triggers that come before the run make one run. */
  trigger(): void;
}

type Address = [triggered: Int32Array, slot: number, osThread: number];

let addressOf: (job: Job) => Address;

class Job implements PostponedJob {
  readonly #address: Address;

  constructor(address: Address) {
    this.#address = address;
  }

  trigger(): void {
    const [triggered, slot, osThread] = this.#address;
    const before = Atomics.or(triggered, 0, 1 << slot);
    if (osThread === selfOsThread) postTriggeredJobs();
    // Otherwise an earlier trigger has told the node, which has not taken the bits yet.
    else if (before === 0) wakeFor(osThread, WakeReason.Jobs);
  }

  static {
    addressOf = (job) => job.#address;
  }
}

export const jobSendable: Sendable<Job, Address> = {
  name: 'PostponedJob',
  Class: Job,
  export: (job) => addressOf(job),
  import: (address) => new Job(address),
  retain() {},
  release() {},
};

const handles = new WeakMap<JobTable, Job[]>();

/** Registers `fn` to run in this Ractor, under its GVL and between two steps of its threads, after each trigger. */
export function postponedJob(fn: () => unknown): PostponedJob {
  if (typeof fn !== 'function') throw invalidType(`postponedJob() takes a function, not ${show(fn)}`);
  if (types.isGeneratorFunction(fn)) {
    throw invalidType('a postponed job cannot wait, so it cannot be a generator: let it call Thread.spawn()');
  }
  if (isNativeThread) {
    throw new ThreadError('postponedJob() cannot be called inside blocking(): register the job first, and pass it in');
  }
  listen();
  const table = JobTable.of(currentTask().thread.group);
  const slot = table.register(fn);
  const jobs = handles.get(table) ?? [];
  handles.set(table, jobs);
  return (jobs[slot] ??= new Job([table.triggered, slot, selfOsThread]));
}
