import { nodeOf, RactorHandle, STARTED, stateOf } from '#ractor';
import type { Ractor } from '#ractor/index';
import type { Thread } from '#runtime/index';
import { warn } from '#runtime:basics';
import { invalidType, show } from '#runtime:errors';
import { selfNode } from '#runtime:memory';
import { GreenThread } from '#runtime:threads';
import { workerLabel } from '../text.js';

export type HookTarget = Thread | Pick<Ractor, 'id' | 'worker' | 'kill'>;

export function checkHookTarget(target: unknown): void {
  if (target instanceof GreenThread) return;
  if (!(target instanceof RactorHandle)) {
    throw invalidType(`the target of addThreadHook() must be a Thread or a Ractor, not ${show(target)}`);
  }
  // One that has not started may yet come here.
  if (target.cell === 0 || stateOf(target.place) !== STARTED || nodeOf(target.place) === selfNode) return;
  warn(
    `a thread hook sees only the threads of its own worker, and ${target} runs on ${workerLabel(target.worker)}: ` +
      'add the hook from inside that Ractor, or use profileGvl() or startTrace()',
  );
}
