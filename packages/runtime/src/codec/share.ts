import { types } from 'node:util';
import { RactorError } from '../errors.js';
import { idSource, SHARE_ID_BLOCKS } from '../memory/nodes.js';
import { Encoder } from './encoder.js';
import type { Packet } from './format.js';
import { isObject, kindOf } from './kinds.js';
import { describe, Refusal } from './refusal.js';
import { sendableFor } from './sendables.js';

const nextShareId = idSource(SHARE_ID_BLOCKS);
/** Until the first object is made shareable, sending looks up none. */
export const stamps = { exist: false };

/** The objects that one `makeShareable` call froze. They go to another worker together, and once. */
export class Share {
  /** The same on every thread that has a copy. */
  readonly id: number;
  /** Its objects by their numbers in its packet, the root first. Null until a copy from elsewhere is first used. */
  parts: object[] | null = null;
  /** The packet to make `parts` from. */
  image: Packet | null = null;
  /** The earlier shares that its objects refer to. */
  readonly needs: Share[];

  constructor(needs: Share[], id = nextShareId()) {
    this.needs = needs;
    this.id = id;
  }
}

export interface Membership {
  share: Share;
  number: number;
}

class Adopter {
  constructor(object: object) {
    return object;
  }
}

/** Puts a private field on any object. A WeakMap would do the same, but V8's slows to a crawl at millions of keys. */
class Stamp extends Adopter {
  readonly #membership: Membership;

  constructor(object: object, membership: Membership) {
    super(object);
    this.#membership = membership;
  }

  static read(object: object): Membership | undefined {
    return #membership in object ? object.#membership : undefined;
  }
}

/** For engines that refuse a private field on an object that is frozen already. */
let unstampable: WeakMap<object, Membership> | undefined;

function addToShare(object: object, membership: Membership): void {
  stamps.exist = true;
  try {
    new Stamp(object, membership);
  } catch {
    (unstampable ??= new WeakMap()).set(object, membership);
  }
}

export function membershipOf(object: object): Membership | undefined {
  return stamps.exist ? (Stamp.read(object) ?? unstampable?.get(object)) : undefined;
}

/** Calls `visit` for `shares` and all that they need, each after its needs. `visit` must make `isDone` true. */
export function inOrderOfNeed(shares: Share[], isDone: (share: Share) => boolean, visit: (share: Share) => void): void {
  const stack = [...shares];
  while (stack.length > 0) {
    const share = stack[stack.length - 1];
    if (isDone(share)) {
      stack.pop();
      continue;
    }
    const height = stack.length;
    for (const need of share.needs) if (!isDone(need)) stack.push(need);
    if (stack.length === height) visit(share);
  }
}

/** Object.freeze does not reach the state that these methods change. */
const MUTATORS: Record<string, string[] | undefined> = {
  Map: ['set', 'delete', 'clear'],
  Set: ['add', 'delete', 'clear'],
  Date: Object.getOwnPropertyNames(Date.prototype).filter((name) => name.startsWith('set')),
  RegExp: ['compile'],
};

function refuseChange(): never {
  throw new TypeError('cannot change a shareable value: change a copy of it instead');
}

function hasMutators(object: object): boolean {
  return MUTATORS[kindOf(object)] !== undefined;
}

export function isSharedMemory(object: object): boolean {
  return types.isSharedArrayBuffer(ArrayBuffer.isView(object) ? object.buffer : object);
}

/** Makes `parts` the frozen objects of `share`. Handles, shared memory and other shares' objects stay as they are. */
export function freezeInto(share: Share, parts: object[]): void {
  share.parts = parts;
  share.image = null;
  parts.forEach((part, number) => {
    if (membershipOf(part)) return;
    const prototype = Object.getPrototypeOf(part);
    if (prototype !== Object.prototype && prototype !== Array.prototype) {
      if (sendableFor(prototype) || isSharedMemory(part)) return;
      for (const name of MUTATORS[kindOf(part)] ?? []) Reflect.defineProperty(part, name, { value: refuseChange });
    }
    addToShare(part, { share, number });
    Object.freeze(part);
  });
}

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
