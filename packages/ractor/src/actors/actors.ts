import { inspect } from 'node:util';
import type { Entry } from '#runtime:bodies';
import type { Sendable } from '#runtime:codec';
import { invalidType, show } from '#runtime:errors';
import { shield } from '#runtime:tasks';
import type { Waitable } from '#runtime:waits';
import type { Served } from '../serve/serve.js';
import type { Family } from './family.js';
import { closeActors, defineActors, importFamily, stopActor } from './on-demand.js';
import type { ActorsOptions } from './options.js';
import { ActorProxy } from './proxy.js';

export type ActorClass<T, A extends unknown[]> = new (key: string, ...args: A) => T;

/** `args` can be left out only if the constructor needs no more than the key. */
export type OptionsFor<A extends unknown[]> = [] extends A
  ? [options?: ActorsOptions<A>]
  : [options: ActorsOptions<A> & { args: Readonly<A> }];

type LifeMethod = 'onStart' | 'onStop' | 'snapshot' | 'restore';

/** A `Served<T>` on which the life methods cannot be called. */
type ProxyOf<T> = [Extract<keyof T, LifeMethod>] extends [never]
  ? Served<T>
  : Served<Omit<T, LifeMethod>> & { readonly [K in Extract<keyof T, LifeMethod>]: never };

function checkKey(call: string, key: unknown): void {
  if (typeof key !== 'string')
    throw invalidType(`the key for ${call} must be a string, not ${show(key)}: use String(key)`);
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
  get(key: string): ProxyOf<T> {
    checkKey('get()', key);
    return new ActorProxy(this.#parts.family, key) as unknown as ProxyOf<T>;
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
    return closeActors(this.#parts.family);
  }

  [Symbol.asyncDispose](): Waitable<void> {
    return shield(this.close());
  }

  [inspect.custom](): string {
    return `<Actors ${JSON.stringify(this.#parts.family.definition?.name ?? '')}, ${this.size} running>`;
  }
}

export const actorsFor = <T extends object>(parts: Existing): Actors<T> => new Actors<T>(parts as never);

/** With its memory, so that `size` is right before the definition has come. */
type FamilyToken = [id: number, memory: SharedArrayBuffer | null];

const tokenOf = ({ id, memory }: Family): FamilyToken => [id, memory];

export const actorsSendable: Sendable<Actors, [FamilyToken, FamilyToken]> = {
  name: 'Actors',
  Class: Actors,
  export: (actors) => [tokenOf(partsOf(actors).family), tokenOf(partsOf(actors).counted)],
  import: ([family, counted]) => actorsFor(new Existing(importFamily(...family), importFamily(...counted))),
  retain() {},
  release() {},
};
