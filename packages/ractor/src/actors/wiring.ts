import { provideFunctions } from '#runtime:bodies';
import { Kind, onMessage, receiveAnswer } from '#runtime:calls';
import { endHooks, onNodeLost } from '#runtime:workers';
import { actorHooks } from './actor.js';
import { runActivation } from './activation.js';
import { receiveOpenRoute } from './admit.js';
import { noteActive, readBusyTime } from './balance.js';
import { drainCalls, forgetFamily, stopFamily } from './closing.js';
import { abandonFamily, keysOf } from './control.js';
import { probeCall, probeRactor, probeReader, watchBlocked } from './deadlock.js';
import { stopActors, stopAllHere } from './exit.js';
import { askForFamily, defineFamily, forgetActorsOn } from './family.js';
import { endIdleStreams } from './idle-streams.js';
import { addMarks, forgetMarksOf } from './marks.js';
import { adopt, moveIfHere, settleMove, settleMovesFrom } from './moving.js';
import { closeRoutesFrom, receiveActorCall } from './route-end.js';
import { receiveRouteClosed, rerouteCallsTo } from './route.js';

let isBooted = false;

/** The rest of the package's boot.ts, on a node that has met an actor. */
export function wireActors(): void {
  if (isBooted) return;
  isBooted = true;
  provideFunctions('actors', [
    runActivation,
    defineFamily,
    askForFamily,
    addMarks,
    adopt,
    settleMove,
    readBusyTime,
    probeCall,
    probeRactor,
    probeReader,
    drainCalls,
    endIdleStreams,
    stopFamily,
    forgetFamily,
    stopAllHere,
    abandonFamily,
    keysOf,
    moveIfHere,
  ]);

  onMessage(Kind.OpenRoute, receiveOpenRoute);
  onMessage(Kind.RouteClosed, receiveRouteClosed);
  onMessage(Kind.ActorCall, receiveActorCall);
  onMessage(Kind.ActorAnswer, receiveAnswer);

  onNodeLost(forgetActorsOn);
  onNodeLost(settleMovesFrom);
  onNodeLost(closeRoutesFrom);
  onNodeLost(forgetMarksOf);
  onNodeLost(rerouteCallsTo);
  actorHooks.onBlocked = watchBlocked;
  actorHooks.onActive = noteActive;
  endHooks.stopActors = stopActors;
}
