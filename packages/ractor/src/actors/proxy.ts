// What `actors.get(key)` gives. It has a method of every name, since only the actor's worker may know its class.
import { inspect } from 'node:util';
import type { Sendable } from '#runtime:codec';
import { invalidType } from '#runtime:errors';
import { shield } from '#runtime:tasks';
import type { Waitable } from '#runtime:waits';
import { ActorCall } from './actor-call.js';
import { type Family, familyById } from './family.js';
import { Command, detailOf, LIFE_METHODS } from './methods.js';

export const stopActor = (family: Family, key: string): Waitable<void> =>
  new ActorCall(family, key, 'stop', Command.Stop, []).start() as Waitable<unknown> as Waitable<void>;

/** Names by which other code asks what a value is: a proxy with a `then` would be taken for a promise. */
const NO_METHODS = new Set([...LIFE_METHODS, 'then', 'toJSON', 'asymmetricMatch', '$$typeof']);

export class ActorProxy {
  readonly #family: Family;
  readonly #key: string;

  constructor(family: Family, key: string) {
    this.#family = family;
    this.#key = key;
  }

  /** Stops the actor. The proxy stays good. */
  [Symbol.dispose](): void {
    stopActor(this.#family, this.#key);
  }

  [Symbol.asyncDispose](): Waitable<void> {
    return shield(() => stopActor(this.#family, this.#key));
  }

  [inspect.custom](): string {
    return #key in this ? `<Actor ${this.#family.labelOf(this.#key)}>` : 'ActorProxy';
  }

  static readonly sendable: Sendable<ActorProxy, [id: number, key: string]> = {
    name: 'actor',
    Class: ActorProxy,
    export: (proxy) => [proxy.#family.id, proxy.#key],
    import: ([id, key]) => new ActorProxy(familyById(id), key),
    retain() {},
    release() {},
  };

  static {
    // Behind the prototype, so that the proxy itself is an ordinary object, which the codec knows by its class.
    const methods = new Proxy(
      {},
      {
        get(target, name, proxy: object) {
          if (typeof name === 'symbol' || name in target || NO_METHODS.has(name) || !(#key in proxy))
            return Reflect.get(target, name) as unknown;
          const family = proxy.#family;
          const key = proxy.#key;
          const detail = detailOf(name);
          return (...args: unknown[]) => new ActorCall(family, key, name, detail, args).start();
        },
        set(_target, name) {
          throw invalidType(`only the methods of an actor can be used: add one that sets "${String(name)}"`);
        },
      },
    );
    Object.setPrototypeOf(this.prototype, methods);
  }
}
