import { inspect } from 'node:util';
import { describeBody, type Entry } from '#runtime:bodies';
import { NO_NODE } from '#runtime:calls';
import { PackAs, type Sendable } from '#runtime:codec';
import {
  checkDuration,
  checkOptions,
  DeadlockError,
  invalidType,
  outOfRange,
  RactorError,
  show,
} from '#runtime:errors';
import { isNativeThread } from '#runtime:memory';
import { inEmptyContext } from '#runtime:scheduler';
import { checkName, shield } from '#runtime:tasks';
import { PENDING, type Pending, Wait, type Waitable } from '#runtime:waits';
import { isConstructor, type Served } from '../serve/serve.js';
import { activations } from './activation.js';
import { closeFamily } from './closing.js';
import { createFamily, type Family, familyById } from './family.js';
import { packParcel } from './parcels.js';
import { ActorProxy, stopActor } from './proxy.js';

export interface ActorsOptions<A extends unknown[] = unknown[]> {
  /** What each constructor gets after the key. They are copied now, as a message is. */
  args?: Readonly<A>;
  /** Shown in errors, profiles and traces. By default the class's name. */
  name?: string;
  /** After how many milliseconds without a call an actor stops. By default, never. */
  idleAfter?: number;
  /** Lets a call start while others wait in the middle of their methods. */
  interleave?: boolean;
  /** How many calls may wait for one actor. A call beyond that gets `PoolFullError`. No limit by default. */
  maxQueue?: number;
}

export type ActorClass<T, A extends unknown[]> = new (key: string, ...args: A) => T;

/** `args` can be left out only if the constructor needs no more than the key. */
export type OptionsFor<A extends unknown[]> = [] extends A
  ? [options?: ActorsOptions<A>]
  : [options: ActorsOptions<A> & { args: Readonly<A> }];

type LifeMethod = 'onStart' | 'onStop' | 'snapshot' | 'restore';

/** A class with none of the life methods keeps its own type, so that its proxy is a `Served` of exactly that. */
type Callable<T> = Extract<keyof T, LifeMethod> extends never ? T : { [K in keyof T as Exclude<K, LifeMethod>]: T[K] };

function checkActorsOptions<A extends unknown[]>(given: ActorsOptions<A>): ActorsOptions<A> {
  const options = checkOptions('new Actors()', given, ['args', 'name', 'idleAfter', 'interleave', 'maxQueue']);
  const { args = [], name, idleAfter = Infinity, interleave = false, maxQueue = Infinity } = options;
  checkName('new Actors()', name);
  checkDuration('the idleAfter of new Actors()', idleAfter);
  if (!Array.isArray(args)) throw invalidType(`the args of new Actors() must be an array, not ${show(args)}`);
  if (typeof interleave !== 'boolean') throw invalidType(`interleave must be true or false, not ${show(interleave)}`);
  if (maxQueue !== Infinity && !(Number.isInteger(maxQueue) && maxQueue >= 0))
    throw outOfRange(`maxQueue must be a whole number from 0 up, not ${show(maxQueue)}`);
  return options;
}

/** `api` is the public function that the user called. */
export function defineActors(Class: unknown, given: ActorsOptions, api: Function): Family {
  if (isNativeThread) throw new RactorError('code inside blocking() cannot make Actors: make them outside');
  if (typeof Class === 'function' && !isConstructor(Class))
    throw invalidType(`new Actors() takes a class, not ${show(Class)}: to run a function, use a Pool`);
  const { args = [], name, idleAfter = Infinity, interleave = false, maxQueue = Infinity } = checkActorsOptions(given);
  const { id: classId, label: className } = describeBody(Class, api);
  return createFamily(
    { name: name ?? className, className, classId, idleAfter, interleave, maxQueue, relayNode: NO_NODE },
    packParcel(args, 'args', PackAs.Arguments),
  );
}

function checkKey(call: string, key: unknown): void {
  if (typeof key !== 'string')
    throw invalidType(`the key for ${call} must be a string, not ${show(key)}: use String(key)`);
}

/** Closing goes on if this is cancelled. */
class Close extends Wait<void> {
  constructor(private readonly family: Family) {
    super();
  }

  protected attempt(): Pending {
    const { family } = this;
    if (isNativeThread) throw new RactorError('code inside blocking() cannot close Actors: close them outside');
    if (activations.get(this.task.thread.group)?.family === family) {
      const advice = 'call it inside detached(), and do not wait for it';
      throw new DeadlockError(`close() waits for all of ${family}, and so for the one that has called it: ${advice}`);
    }
    inEmptyContext(closeFamily, family).then(
      () => this.succeed(),
      (error: unknown) => this.fail(error),
    );
    return PENDING;
  }

  describe(): string {
    return `${this.family} to close`;
  }
}

/** In place of a class: the family that the new handle stands for, and the one whose actors it counts. */
export class Existing {
  constructor(
    readonly family: Family,
    readonly counted = family,
  ) {}
}

export let partsOf: (actors: Actors<object>) => Existing;

/** Objects of one class, each found by its key. The first call to a key starts its actor on one of the workers. */
export class Actors<T extends object = object, A extends unknown[] = unknown[]> implements AsyncDisposable {
  readonly #parts: Existing;

  constructor(Class: ActorClass<T, A> | Entry<ActorClass<T, A>>, ...options: OptionsFor<NoInfer<A>>);
  constructor(Class: unknown, options: ActorsOptions = {}) {
    this.#parts = Class instanceof Existing ? Class : new Existing(defineActors(Class, options, new.target));
  }

  static {
    partsOf = (actors) => actors.#parts;
  }

  /** The proxy for a key. It starts nothing, can be sent anywhere, and stays good whatever becomes of the actor. */
  get(key: string): Served<Callable<T>> {
    checkKey('get()', key);
    return new ActorProxy(this.#parts.family, key) as unknown as Served<Callable<T>>;
  }

  /** Stops the key's actor, after the calls that have been made. A later call starts it again. */
  stop(key: string): Waitable<void> {
    checkKey('stop()', key);
    return stopActor(this.#parts.family, key);
  }

  /** How many actors are running. */
  get size(): number {
    return this.#parts.counted.size;
  }

  /** Lets the calls that have been made finish, and stops every actor. Later calls get `ClosedError`. */
  close(): Waitable<void> {
    return new Close(this.#parts.family).start(true);
  }

  [Symbol.asyncDispose](): Waitable<void> {
    return shield(this.close());
  }

  [inspect.custom](): string {
    return `<Actors ${JSON.stringify(this.#parts.family.definition?.name ?? '')}, ${this.size} running>`;
  }
}

export const actorsFor = <T extends object>(parts: Existing): Actors<T> => new Actors<T>(parts as never);

type FamilyToken = [id: number, memory: SharedArrayBuffer | null];

const tokenOf = ({ id, memory }: Family): FamilyToken => [id, memory];

/** With its memory, so that `size` is right before the definition has come. */
function familyFor([id, memory]: FamilyToken): Family {
  const family = familyById(id);
  if (memory !== null) family.attach(memory);
  return family;
}

export const actorsSendable: Sendable<Actors, [FamilyToken, FamilyToken]> = {
  name: 'Actors',
  Class: Actors,
  export: (actors) => [tokenOf(partsOf(actors).family), tokenOf(partsOf(actors).counted)],
  import: ([family, counted]) => actorsFor(new Existing(familyFor(family), familyFor(counted))),
  retain() {},
  release() {},
};
