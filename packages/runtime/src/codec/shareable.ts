import { RactorError } from '../errors.js';
import { Encoder } from './encoder.js';
import { isObject, kindOf } from './kinds.js';
import { describe, Refusal } from './refusal.js';
import { sendableFor } from './sendables.js';
import { freezeInto, hasMutators, isSharedMemory, membershipOf, Share } from './share.js';

/** Walks `value` as a send would, so that whatever is made shareable can also be sent. */
function survey(value: unknown): { share: Share; parts: object[]; unfrozen: boolean } {
  const needs: Share[] = [];
  const share = new Share(needs);
  const encoder = new Encoder(256);
  encoder.sharing = share;
  try {
    encoder.value(value);
    const parts = encoder.seen.list();
    let unfrozen = false;
    for (const part of parts) if (!membershipOf(part) && needsFreezing(part)) unfrozen = true;
    for (const need of encoder.shares?.keys() ?? []) needs.push(need);
    return { share, parts, unfrozen };
  } catch (error) {
    throw error instanceof Refusal ? error.toError(value, 'share') : error;
  }
}

/** Throws for an object that freezing would not make safe to share. */
function needsFreezing(part: object): boolean {
  const sendable = sendableFor(Object.getPrototypeOf(part));
  if (sendable?.shareable === false) throw new Refusal(part, describe(part), 'send it beside the shareable value');
  const kind = kindOf(part);
  if (sendable) return false;
  if (kind === 'View' || kind === 'ArrayBuffer' || kind === 'SharedArrayBuffer') {
    if (isSharedMemory(part)) return false;
    throw new Refusal(part, describe(part), 'its bytes cannot be frozen; put them in a SharedArrayBuffer');
  }
  if (kind !== 'Array') {
    for (const key of Object.keys(part)) {
      if (!Object.getOwnPropertyDescriptor(part, key)!.get) continue;
      throw new Refusal(part, `an object with the getter "${key}"`, 'its result cannot be frozen; store the value');
    }
  }
  if (!hasMutators(part)) return !Object.isFrozen(part);
  if (Object.isExtensible(part)) return true;
  throw new Refusal(part, describe(part), 'Object.freeze left its contents open to change; pass it unfrozen');
}

/**
 * Freezes `value` and all that it holds, in place, and returns it. From then on it is passed by reference within a
 * worker and copied once to each other worker. If some part cannot be shared, it throws and freezes nothing.
 */
export function makeShareable<T>(value: T): T {
  if (isObject(value) && membershipOf(value)) return value;
  const { share, parts } = survey(value);
  freezeInto(share, parts);
  return value;
}

/** True for primitives, deeply frozen data, shared memory, Ractors and ports. */
export function isShareable(value: unknown): boolean {
  if (!isObject(value)) return typeof value !== 'function' && typeof value !== 'symbol';
  if (membershipOf(value)) return true;
  if (!Object.isFrozen(value) && !sendableFor(Object.getPrototypeOf(value)) && !isSharedMemory(value)) return false;
  try {
    const { share, parts, unfrozen } = survey(value);
    if (!unfrozen) freezeInto(share, parts);
    return !unfrozen;
  } catch (error) {
    if (error instanceof RactorError) return false;
    throw error;
  }
}
