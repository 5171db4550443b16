import { currentTask, loadBody, type Op } from '#runtime';
import { wait } from '#runtime/threads/bridge';

/** Loads a body for one of the library's own Ractors. Loading takes real time, so a simulation stands still for it. */
export function* loadInThread(bodyId: number): Op<Function> {
  const loading = loadBody(bodyId);
  if (typeof loading === 'function') return loading;
  return yield* wait(loading.finally(currentTask().inherited.simulation?.pause()));
}

/** Stands in for a body that could not be loaded, and fails with the reason when it is run. */
export const failingBody = (error: unknown) => (): never => {
  throw error;
};
