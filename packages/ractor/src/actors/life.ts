// The steps in which an actor gets or loses its activation. `Actor.step` runs them, one at a time.
import { inspect } from 'node:util';
import { warn } from '#runtime:basics';
import { Ending } from '#runtime:calls';
import { copyValue, discard, type Packet } from '#runtime:codec';
import { holdProcess, releaseProcess, scheduler } from '#runtime:scheduler';
import { Activation } from './activation.js';
import type { Actor } from './actor.js';
import { isNotServed, notServed } from './lease.js';
import { Command } from './methods.js';
import { packParcel } from './parcels.js';
import type { ArrivedCall } from './route-end.js';
import { report } from './seen.js';

const FIRST_RETRY_MS = 25;
const LONGEST_RETRY_MS = 5000;

/** As a `sample`: later than any. */
const NEVER = 2 ** 30 - 1;

export async function startForCalls(actor: Actor): Promise<void> {
  const backOff = Math.min(FIRST_RETRY_MS * 2 ** (actor.failures - 1), LONGEST_RETRY_MS);
  const delay = actor.failures === 0 ? 0 : actor.lastUsed + backOff - actor.family.now();
  if (delay > 0) {
    holdProcess();
    await new Promise<void>((expire) =>
      actor.setTimer({ deadline: actor.lastUsed + backOff, timerOrder: 0, timerIndex: -1, expire }),
    );
    releaseProcess();
  }
  if (actor.queue.first === null) return;
  try {
    await start(actor, null);
  } catch (error) {
    if (!isNotServed(error)) {
      actor.failures++;
      actor.lastUsed = actor.family.now();
    }
    actor.failQueue(error);
  }
}

/** Gives it an activation, or throws. */
export async function start(actor: Actor, snapshot: Packet | null): Promise<void> {
  const activation = new Activation(actor);
  actor.setActivation(activation);
  if (actor.hasCrashed) actor.restarts++;
  actor.hasCrashed = false;
  try {
    await activation.start(snapshot);
  } catch (error) {
    await activation.dismiss();
    actor.setActivation(null);
    throw error;
  }
  actor.lastUsed = actor.definition.idleAfter === Infinity ? 0 : actor.family.now();
  actor.sample = activation.canMove && actor.family.simulation === null ? 0 : NEVER;
  if (snapshot === null) report('started', actor);
}

/** Runs `onStop` and drops the object. It throws what `onStop` does, but stops all the same. */
export async function stop(actor: Actor): Promise<void> {
  const { activation } = actor;
  actor.failures = 0;
  actor.hasCrashed = false;
  if (activation === null) return;
  try {
    if (activation.has('onStop') && actor.family.mayServe) await activation.ask('onStop');
  } finally {
    report('stopped', actor);
    await activation.dismiss();
  }
}

export function warnOfStop(actor: Actor, error: unknown): void {
  warn(`onStop() of ${actor} failed:\n${inspect(error)}`);
}

export async function obey(actor: Actor, call: ArrivedCall): Promise<void> {
  if (!call.isHeld) return;
  call.release();
  // It is in no line, but a search for a deadlock can still find it.
  call.hold();
  call.markStarted();
  try {
    const result = await carryOut(actor, call.detail, call.takeArguments(scheduler.resident)[0]);
    call.release();
    call.answer(Ending.Done, result);
  } catch (error) {
    call.refuse(error);
  }
}

async function carryOut(actor: Actor, command: Command, argument: unknown): Promise<unknown> {
  // A stop must not end the back-off of one that cannot start.
  if (command === Command.Stop) return actor.activation === null ? undefined : stop(actor);
  if (command === Command.HandOut) return handOut(actor, argument as boolean);
  if (actor.activation !== null) return;
  const snapshot = packParcel(argument, 'the snapshot');
  return start(actor, snapshot).finally(() => discard(snapshot));
}

async function handOut(actor: Actor, prefersStop: boolean): Promise<{ state: unknown } | null> {
  const { activation } = actor;
  if (!actor.family.mayServe) throw notServed();
  if (activation?.canMove && !(prefersStop && activation.has('onStop'))) {
    try {
      const state = copyValue(await activation.ask('snapshot'), scheduler.resident);
      report('stopped', actor);
      await activation.dismiss();
      return { state };
    } catch (error) {
      warn(`snapshot() of ${actor} failed, so it was stopped instead:\n${inspect(error)}`);
    }
  }
  await stop(actor);
  return null;
}
