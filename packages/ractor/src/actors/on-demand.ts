// The ways in to the rest of this folder.
//
// @lazy: only for programs that have actors.
import { warn } from '#runtime:basics';
import { describeBody, isEntry } from '#runtime:bodies';
import { NO_NODE } from '#runtime:calls';
import { PackAs, type Packet } from '#runtime:codec';
import { invalidType, RactorError, show } from '#runtime:errors';
import { isMainNode, isNativeThread, selfNode } from '#runtime:memory';
import { currentTask, originTask } from '#runtime:scheduler';
import type { Waitable } from '#runtime:waits';
import { isConstructor } from '../serve/serve.js';
import { ActorCall } from './actor-call.js';
import { Close } from './closing.js';
import { ActorsControl } from './control.js';
import { followForeignProbe } from './deadlock.js';
import { createFamily, families, type Family, familyById } from './family.js';
import { Command, detailOf, isCallable } from './methods.js';
import { type ActorsOptions, checkActorsOptions } from './options.js';
import { keepParcel, packParcel } from './parcels.js';
import { addRelay, type Relay } from './relay.js';
import { wireActors } from './wiring.js';

export function bootActors(): void {
  wireActors();
}

/** The first that a node hears of actors, unless it is asked for one of their functions. */
export function receiveActorArguments(from: number, _a: number, _b: number, _c: number, packet: Packet | null): void {
  keepParcel(from, packet as Packet);
}

/** A module that both makes Actors and has their class is evaluated again by each worker that hosts one. */
function warnIfMadeAgain(classId: number, name: string): void {
  if (isMainNode || originTask() !== undefined) return;
  if (![...families.values()].some(({ definition }) => definition?.classId === classId && definition.name === name))
    return;
  warn(
    `a worker has run new Actors(${name}) again as it loaded a module, and these have keys of their own. Make the Actors in ` +
      'a module that workers do not load, and pass them to the methods that need them',
  );
}

/** `api` is the public function that the user called. */
export function defineActors(Class: unknown, given: ActorsOptions, api: Function): Family {
  if (isNativeThread) throw new RactorError('code inside blocking() cannot make Actors: make them outside');
  if (typeof Class === 'function' ? !isConstructor(Class) : !isEntry(Class)) {
    const hint = typeof Class === 'function' ? 'to run a function, use a Pool' : 'pass the class itself, or an entry()';
    throw invalidType(`new Actors() takes a class, not ${show(Class)}: ${hint}`);
  }
  const { args, name, ...limits } = checkActorsOptions(given);
  const { id: classId, label: className } = describeBody(Class, api);
  wireActors();
  const definition = { name: name ?? className, className, classId, relayNode: NO_NODE, ...limits };
  warnIfMadeAgain(classId, definition.name);
  return createFamily(definition, packParcel(args, 'args', PackAs.Arguments));
}

export function defineRelay(name: string, relay: Relay): Family {
  wireActors();
  const limits = { idleAfter: Infinity, interleave: true, maxQueue: Infinity };
  const definition = { name, className: name, classId: 0, relayNode: selfNode, ...limits };
  const family = createFamily(definition, packParcel([], 'args', PackAs.Arguments));
  addRelay(family, relay, currentTask());
  return family;
}

export function importFamily(id: number, memory: SharedArrayBuffer | null): Family {
  wireActors();
  const family = familyById(id);
  if (memory !== null) family.attach(memory);
  return family;
}

function refuseAwait(): never {
  throw invalidType('only the methods of an actor can be used: call this one, or add a method that gives the field');
}

/** A proxy's method, or null for a name that it has not. */
export function callerOf(family: Family, key: string, name: string): Function | null {
  if (!isCallable(name)) return null;
  const detail = detailOf(name);
  const caller = (...args: unknown[]): ActorCall => new ActorCall(family, key, name, detail, args).start();
  // oxlint-disable-next-line unicorn/no-thenable -- `await room.count` must not quietly give a function
  caller.then = refuseAwait;
  return caller;
}

export function stopActor(family: Family, key: string): Waitable<void> {
  return new ActorCall(family, key, 'stop', Command.Stop, []).start() as Waitable<unknown> as Waitable<void>;
}

export function closeActors(family: Family): Waitable<void> {
  return new Close(family).start(true);
}

export function controlFor(family: Family): ActorsControl {
  return new ActorsControl(family);
}

/** For a probe that has come from another process, to a call that is being run here as this wait or thread. */
export function followProbe(probe: unknown, work: unknown): void {
  wireActors();
  followForeignProbe(probe, work);
}
