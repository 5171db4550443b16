import { types } from 'node:util';
import { idSource, SHARE_ID_BLOCKS } from '../memory/nodes.js';
import type { Packet } from './format.js';
import { kindOf } from './kinds.js';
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

export function addToShare(object: object, membership: Membership): void {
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

export function hasMutators(object: object): boolean {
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
