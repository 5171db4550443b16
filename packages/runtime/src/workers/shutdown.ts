import { now } from '../clock.js';
import { currentTask } from '../core/context.js';
import { scheduler } from '../core/state.js';
import { checkDuration, checkOptions, RactorError } from '../errors.js';
import { drainLinks } from '../links/polling.js';
import {
  FAILED_BOOTS,
  isAlive,
  isMainNode,
  liveWorkers,
  nodeBase,
  nodeWords,
  Stage,
  UNFINISHED_CALLS,
} from '../memory/nodes.js';
import { warn } from '../output/streams.js';
import { LONGEST_TIMER_MS } from '../real-timers.js';
import { lockPlacement } from '../settings/values.js';
import { stageOf } from './membership.js';
import {
  askWorker,
  endHooks,
  finishCalls,
  killOnAllNodes,
  killThreads,
  MOST_STOP_ROUNDS,
  within,
} from './node-threads.js';
import { supervised, terminateWorker } from './supervisor.js';
import { adoptExitCode, runExitListeners } from './worker-exit.js';

export interface ShutdownOptions {
  /** How long cleanup may take, in milliseconds, before the workers are ended regardless. 5,000 by default. */
  grace?: number;
}

/** 'exit' listeners get this long even if cleanup has used up the grace. */
const LEAST_FOR_LISTENERS_MS = 250;

const hooks: (() => unknown)[] = [];
let inProgress: Promise<void> | null = null;

/** On the main thread: `hook` is called as each `shutdown()` begins, and awaited before it ends. */
export function onShutdown(hook: () => unknown): void {
  hooks.push(hook);
}

async function cleanUp(node: number, timeLeft: () => number): Promise<void> {
  if (stageOf(node) !== Stage.Running) return;
  await askWorker(node, killThreads, 'all', timeLeft());
  const unfinished = (): number => Atomics.load(nodeWords, nodeBase(node) + UNFINISHED_CALLS);
  if (unfinished() > 0) await askWorker(node, finishCalls, undefined, timeLeft());
  if (!isAlive(node) || unfinished() === 0) return;
  warn(`shutdown() cut short ${unfinished()} write(s), put(s) or blocking call(s): wait for them before calling it`);
}

async function endEverything(grace: number): Promise<void> {
  const deadline = now() + grace;
  const timeLeft = (): number => Math.min(Math.max(1, deadline - now()), LONGEST_TIMER_MS);
  for (let round = 0, stopping; round < MOST_STOP_ROUNDS && (stopping = endHooks.stopActors(true)); round++)
    await within(timeLeft(), stopping);
  let hooksDone: Promise<unknown> | undefined;
  await killOnAllNodes(() => {
    hooksDone = Promise.all(hooks.map((hook) => hook()));
    drainLinks();
    // No worker goes before all have cleaned up, since cleanup may need a Ractor elsewhere.
    return Promise.all([
      within(timeLeft(), killThreads('all but the main Ractor')),
      ...liveWorkers().map((node) => cleanUp(node, timeLeft)),
    ]);
  });
  const running = liveWorkers().filter((node) => stageOf(node) === Stage.Running);
  await Promise.all(
    running.map((node) => askWorker(node, runExitListeners, 0, Math.max(timeLeft(), LEAST_FOR_LISTENERS_MS))),
  );
  for (drainLinks(); supervised.size > 0; drainLinks()) await Promise.all([...supervised.keys()].map(terminateWorker));
  await hooksDone;
  adoptExitCode();
  Atomics.store(nodeWords, FAILED_BOOTS, 0);
  lockPlacement(false);
}

/** Kills every other Ractor, lets its cleanup run, and ends every worker. The next spawn starts the runtime again. */
export function shutdown(options?: ShutdownOptions): Promise<void>;
// It declares no parameter, since test runners read that of a hook: `afterAll(shutdown)`.
export function shutdown(): Promise<void> {
  const options = arguments[0] as ShutdownOptions | undefined;
  try {
    if (!isMainNode || currentTask().thread.group !== scheduler.resident)
      throw new RactorError('only the main Ractor may call shutdown(): send it a message instead');
    // It is often given to a hook or an event as it is, and then gets that one's argument, which may be anything.
    const fields = typeof options === 'object' && options !== null ? Object.entries(options) : [];
    const isOptions =
      fields.some(([key]) => key === 'grace') || (fields.length === 1 && typeof fields[0][1] === 'number');
    const { grace = 5000 } = checkOptions('shutdown()', isOptions ? (options as ShutdownOptions) : {}, ['grace']);
    checkDuration('the grace of shutdown()', grace);
    return (inProgress ??= endEverything(grace).finally(() => (inProgress = null)));
  } catch (error) {
    return Promise.reject(error);
  }
}
