import { invalidType, show } from '#runtime:errors';
import { GreenThread } from '#runtime:threads';

export function checkThread(call: string, thread: unknown): asserts thread is GreenThread {
  if (!(thread instanceof GreenThread)) throw invalidType(`${call} takes a Thread, not ${show(thread)}`);
}
