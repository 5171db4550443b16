import { Stage } from '#runtime/memory/nodes';
import { stageOf } from '#runtime/workers/membership';
import { supervised } from '#runtime/workers/supervisor';

/**
 * From outside, so that it dies at any instruction: in a send, holding a lock, or between claiming and starting.
 * Gives the number of deaths, which is 0 if no worker runs.
 */
export async function killWorker(random) {
  const workers = [...supervised].filter(([node]) => stageOf(node) === Stage.Running);
  if (workers.length === 0) return 0;
  await workers[random(workers.length)][1].worker.terminate();
  return 1;
}
