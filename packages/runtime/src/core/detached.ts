import { types } from 'node:util';
import { invalidType, show } from '../errors.js';
import { setImmediate } from '../real-timers.js';
import { GreenThread } from './green-thread.js';
import { currentTask, outsideAnyTask } from './context.js';
import { NOTHING_INHERITED, scheduler, type Simulation } from './state.js';
import { Wait } from './wait.js';
import { isGenerator } from './work.js';

const ignore = (): void => {};

/** The first waiter of a wait can cancel it, and later ones only follow. So the first is nobody's. */
function claimForNobody(wait: Wait<unknown>): Promise<void> {
  const wasClaimed = wait.hasWaiter;
  return wait.then(ignore, (error) => {
    setImmediate(() => wasClaimed || wait.wasFollowed || void Promise.reject(error));
  });
}

/** Only a thread has a virtual clock. This one has no owner but the simulation, and lasts until the result settles. */
function inSimulation<T>(simulation: Simulation, fn: () => T): T {
  let settled: Promise<void> | undefined;
  const thread = new GreenThread(scheduler.resident, { ...NOTHING_INHERITED, simulation }, () => settled, null);
  thread.name = 'detached';
  return thread.begin().context.runInAsyncScope(() => {
    const result = fn();
    if (result instanceof Wait) settled = claimForNobody(result);
    else if (types.isPromise(result)) settled = result.then(ignore, ignore);
    return result;
  });
}

function inRealTime<T>(fn: () => T): T {
  const result = fn();
  if (result instanceof Wait) void claimForNobody(result);
  return result;
}

/** Runs `fn` now as the worker's own code: no thread or Ractor owns what it opens or starts, and none cancels it. */
export function detached<T>(fn: () => T): T {
  if (typeof fn !== 'function') throw invalidType(`detached() takes a function, not ${show(fn)}`);
  const { simulation } = (scheduler.running ?? scheduler.threadless ?? currentTask()).inherited;
  const result = outsideAnyTask(() => (simulation === null ? inRealTime(fn) : inSimulation(simulation, fn)));
  if (!isGenerator(result)) return result;
  throw invalidType('a generator runs in the thread that calls it, so detach it with detached(() => run(generator))');
}
