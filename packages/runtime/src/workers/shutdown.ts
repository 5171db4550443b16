import { now } from '../clock.js';
import { currentTask } from '../core/context.js';
import { scheduler } from '../core/state.js';
import { RactorError } from '../errors.js';
import { drainLinks } from '../links/links.js';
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
import { lockPlacement } from '../settings/configure.js';
import { stageOf } from './membership.js';
import { askWorker, finishCalls, killThreads, within } from './node-threads.js';
import { supervised, terminateWorker } from './supervisor.js';

/** How long the cleanup of killed threads may take before their workers are ended regardless. */
const CLEANUP_WITHIN_MS = 5000;

const hooks: (() => unknown)[] = [];
let inProgress: Promise<void> | null = null;

/** On the main thread: `hook` is called as each `shutdown()` begins, and awaited before it ends. */
export function onShutdown(hook: () => unknown): void {
  hooks.push(hook);
}

async function endWorker(node: number): Promise<void> {
  if (stageOf(node) !== Stage.Running) return;
  const deadline = now() + CLEANUP_WITHIN_MS;
  await askWorker(node, killThreads, 'all', CLEANUP_WITHIN_MS);
  const unfinished = (): number => Atomics.load(nodeWords, nodeBase(node) + UNFINISHED_CALLS);
  if (unfinished() > 0) await askWorker(node, finishCalls, undefined, Math.max(1, deadline - now()));
  if (!isAlive(node) || unfinished() === 0) return;
  warn(`shutdown() cut short ${unfinished()} write(s), put(s) or blocking call(s): wait for them before calling it`);
}

async function endEverything(): Promise<void> {
  const hooksDone = Promise.all(hooks.map((hook) => hook()));
  drainLinks();
  // No worker goes before all have cleaned up, since cleanup may need a Ractor elsewhere.
  await Promise.all([
    within(CLEANUP_WITHIN_MS, killThreads('all but the main Ractor')),
    ...liveWorkers().map(endWorker),
  ]);
  for (drainLinks(); supervised.size > 0; drainLinks()) await Promise.all([...supervised.keys()].map(terminateWorker));
  await hooksDone;
  Atomics.store(nodeWords, FAILED_BOOTS, 0);
  lockPlacement(false);
}

/** Kills every other Ractor, lets its cleanup run, and ends every worker. The next spawn starts the runtime again. */
export function shutdown(): Promise<void> {
  if (!isMainNode || currentTask().thread.group !== scheduler.resident) {
    return Promise.reject(new RactorError('only the main Ractor may call shutdown(): send it a message instead'));
  }
  return (inProgress ??= endEverything().finally(() => (inProgress = null)));
}
