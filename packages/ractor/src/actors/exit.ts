// Stops every actor, at the program's end or at `shutdown()`.
import { Ending } from '#runtime:calls';
import { KilledError } from '#runtime:errors';
import { isStuck } from '../placement/load.js';
import { askAll, families } from './family.js';
import { hosts, stopEach } from './host.js';
import { warnOfStop } from './life.js';

/** On the main thread: see `endHooks`. */
export function stopActors(isShutdown: boolean): Promise<unknown> | null {
  const hosting = new Set<number>();
  for (const family of families.values())
    for (const node of family.involvedNodes()) if (family.runningOn(node) > 0 && !isStuck(node)) hosting.add(node);
  return hosting.size === 0 ? null : askAll([...hosting], stopAllHere, isShutdown, undefined).catch(() => {});
}

/** Calls that still run are killed, since at the program's end they are parked for good. */
export function stopAllHere(isShutdown: boolean): Promise<void> {
  const actors = [...hosts.values()].flatMap(({ actors }) => [...actors.values()]);
  for (const actor of actors) {
    if (isShutdown && actor.queue.size > 0) actor.failQueue(new KilledError(`shutdown() stopped ${actor} first`));
    if (actor.activation === null || actor.running.size === 0) continue;
    actor.activation.awaitsCancelled = false;
    for (const call of actor.running.toArray()) {
      if (call.thread?.hasEnded) call.answer(Ending.Killed);
      // One that has yet to run, a daemon's, is not parked. If it does park, the next round finds it.
      else if (isShutdown || call.thread !== null) call.cancel();
    }
  }
  return stopEach(actors, warnOfStop);
}
