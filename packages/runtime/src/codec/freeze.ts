import { types } from 'node:util';
import { kindOf } from './kinds.js';
import { sendableFor } from './sendables.js';
import { enrol, membershipOf, type Share } from './share.js';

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
    enrol(part, { share, number });
    Object.freeze(part);
  });
}
