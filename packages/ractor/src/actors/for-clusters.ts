// What manycore/nats makes its Actors from.
import { type Actors, actorsFor, Existing, partsOf } from './actors.js';
import type { ActorsControl } from './control.js';
import { controlFor, defineActors, defineRelay } from './on-demand.js';
import type { ActorsOptions } from './options.js';
import type { Relay } from './relay.js';

/** As `new Actors()`, for a public function `api` that takes the class in its place. */
export const hostedActors = <T extends object>(Class: unknown, options: ActorsOptions, api: Function): Actors<T> =>
  actorsFor(new Existing(defineActors(Class, options, api)));

/** Actors whose calls, from any Ractor, go to `relay` in this one. Their `size` is that of `local`. */
export const relayedActors = <T extends object>(name: string, relay: Relay & { local?: Actors }): Actors<T> =>
  actorsFor(new Existing(defineRelay(name, relay), relay.local && partsOf(relay.local).family));

export const controlOf = (actors: Actors): ActorsControl => controlFor(partsOf(actors).family);
