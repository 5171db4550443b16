import { entry, Pool, type PoolOptions, Port, Ractor, shield, sleep } from 'manycore';
import { until } from '../contract/support.js';

/** A call that goes on until it is told to end. */
export interface Job {
  /** 'spin' holds its worker with no safepoint; 'park' waits. */
  how: 'spin' | 'park';
  /** 0: go on. 1: return. 2: take the worker down. */
  flag: Int32Array;
  log: Port<string>;
}

function* perform(job: Job | number) {
  if (typeof job === 'number') return job;
  const { how, flag, log } = job;
  try {
    log.send('started');
    if (how === 'spin') Atomics.wait(flag, 0, 0);
    while (Atomics.load(flag, 0) === 0) yield* sleep(1);
    if (flag[0] === 2) process.reallyExit(1);
    return Ractor.current.worker;
  } finally {
    yield* shield(sleep(0));
    log.send('cleaned up');
  }
}

/** A pool that echoes numbers, and answers a job with the worker that ran it. */
export const newPool = (options?: PoolOptions) => new Pool(perform, options);

export function newJob(how: Job['how']) {
  const job: Job = { how, flag: new Int32Array(new SharedArrayBuffer(4)), log: new Port() };
  const set = (value: number) => {
    Atomics.store(job.flag, 0, value);
    Atomics.notify(job.flag, 0);
  };
  return { job, log: job.log, finish: () => set(1), crash: () => set(2) };
}

/** Resolves once the job is running. */
export async function startJob(pool: Pick<ReturnType<typeof newPool>, 'run'>, how: Job['how']) {
  const controls = newJob(how);
  const outcome = pool.run(controls.job).catch((error) => error);
  await controls.log.receive();
  return { ...controls, outcome };
}

export const PROBE = new URL('./fixtures/probe.mjs', import.meta.url);
export const probe = (name?: string) => entry(PROBE, name);

/** The words that the probe's `hold` takes. */
export function newHold() {
  const words = new Int32Array(new SharedArrayBuffer(8));
  return {
    words,
    started: (count = 1) => until(() => Atomics.load(words, 1) >= count),
    release: () => void Atomics.store(words, 0, 1),
  };
}

/** A Ractor that answers each message with that message. */
export async function startEcho(worker: number) {
  const replies = new Port();
  const ractor = Ractor.with({ worker }).spawn(function* (replies) {
    for (;;) replies.send(yield* Ractor.receive());
  }, replies);
  const ask = (message: unknown) => (ractor.send(message), replies.receive());
  await ask('up');
  return { ractor, ask };
}
