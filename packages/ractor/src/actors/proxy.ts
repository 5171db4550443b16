// What `actors.get(key)` gives. It has a method of every name, since only the actor's worker may know its class.
import { inspect } from 'node:util';
import type { Sendable } from '#runtime:codec';
import { invalidType } from '#runtime:errors';
import { shield } from '#runtime:tasks';
import type { Waitable } from '#runtime:waits';
import type { Family } from './family.js';
import { callerOf, importFamily, stopActor } from './on-demand.js';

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
    import: ([id, key]) => new ActorProxy(importFamily(id, null), key),
    retain() {},
    release() {},
  };

  static {
    // Behind the prototype, so that the proxy itself is an ordinary object, which the codec knows by its class.
    const methods = new Proxy(
      {},
      {
        get(target, name, proxy: object) {
          const caller = typeof name === 'string' && #key in proxy ? callerOf(proxy.#family, proxy.#key, name) : null;
          return caller ?? (Reflect.get(target, name, proxy) as unknown);
        },
        set(_target, name) {
          throw invalidType(`only the methods of an actor can be used: add one that sets "${String(name)}"`);
        },
      },
    );
    Object.setPrototypeOf(this.prototype, methods);
  }
}
