// What manycore/inspect can see of actors.
import type { ThreadGroup } from '#runtime:threads';
import type { Activation } from './activation.js';
import type { Actor } from './actor.js';

export type ActorEvent = 'started' | 'stopped' | 'crashed' | 'moved';

export interface ActorInfo {
  /** The `name` of its Actors, which by default is the class's. */
  name: string;
  className: string;
  key: string;
  restarts: number;
  moves: number;
  queued: number;
  /** The id of its activation's Ractor. */
  ractor: number;
}

export const activations = new Map<ThreadGroup, Activation>();

/** It hears of this node's actors. 'moved' comes on the node that an actor has moved to. */
export const actorObserver = { listener: null as ((event: ActorEvent, info: ActorInfo) => void) | null };

function infoOf({ definition: { name, className }, key, restarts, moves, queue, activation }: Actor): ActorInfo {
  return { name, className, key, restarts, moves, queued: queue.size, ractor: activation?.ractor.id ?? 0 };
}

export function report(event: ActorEvent, actor: Actor): void {
  actorObserver.listener?.(event, infoOf(actor));
}

/** Null for a Ractor that is no activation. */
export function actorOf(group: ThreadGroup): ActorInfo | null {
  const activation = activations.get(group);
  return activation === undefined ? null : infoOf(activation.owner as Actor);
}
