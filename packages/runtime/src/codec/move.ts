import { inspect } from 'node:util';
import { MovedError } from '../errors.js';
import { forEachPart, isObject, kindOf } from './kinds.js';
import type { Seen } from './seen.js';

const marked = new WeakSet<object>();
/** How many marks may be left. While it is 0, sending looks none up. */
export const marks = { left: 0 };

/**
 * Marks a message, argument or result, or a part of one, to be moved instead of copied. Once it has been sent, its
 * buffers belong to the receiver, and using it throws `MovedError`.
 */
export function move<T>(value: T): T {
  if (!isObject(value)) return value;
  if (isMoved(value)) refuseUse();
  if (!marked.has(value)) marks.left++;
  marked.add(value);
  return value;
}

export function isMarked(value: object): boolean {
  return marks.left !== 0 && marked.has(value);
}

export function unmark(value: object): void {
  if (marked.delete(value)) marks.left--;
}

function refuseUse(): never {
  throw new MovedError('this value was moved to another Ractor: send it without move() if the sender still needs it');
}

/** What a moved object still answers, so that it can be logged. */
const stillAnswered: Record<string | symbol, unknown> = {
  constructor: class Moved {},
  [Symbol.toStringTag]: 'Moved',
  [inspect.custom]: () => '[moved]',
};

/** The prototype of every moved object: any property that the object lacks is looked up here. */
export const MOVED_PROTOTYPE: object = new Proxy(Object.create(null), {
  get: (_, key) => (Object.hasOwn(stillAnswered, key) ? stillAnswered[key] : refuseUse()),
  set: refuseUse,
  has: refuseUse,
});

export function isMoved(value: object): boolean {
  return Object.getPrototypeOf(value) === MOVED_PROTOTYPE;
}

/** The objects among `sent` that `roots` lead to. `isOpaque` ones are included, but not looked into. */
export function reachable(roots: object[], sent: Seen, isOpaque: (part: object) => boolean): Set<object> {
  const parts = new Set(roots);
  const add = (part: unknown) => {
    if (isObject(part) && sent.has(part)) parts.add(part);
  };
  for (const part of parts) {
    if (isOpaque(part)) continue;
    if (ArrayBuffer.isView(part)) {
      // Other views may be using the rest of a buffer, as they do in Node's Buffer pool.
      if (part.byteLength === part.buffer.byteLength) add(part.buffer);
    } else if (Array.isArray(part) && part.length < 1 << 24) {
      Object.values(part).forEach(add);
    } else {
      forEachPart(part, add);
    }
  }
  return parts;
}

const REFUSING = { get: refuseUse, set: refuseUse };

/** Empties `value` and makes its use throw. JavaScript allows neither for a frozen, sealed or non-extensible object. */
export function markMoved(value: object): void {
  if (!Object.isExtensible(value)) return;
  const kind = kindOf(value);
  if (kind === 'Array') Reflect.set(value, 'length', 0);
  if (kind === 'Map') Map.prototype.clear.call(value);
  if (kind === 'Set') Set.prototype.clear.call(value);
  if (kind !== 'View') {
    const keys = kind === 'Error' ? Object.getOwnPropertyNames(value) : Object.keys(value);
    for (const key of keys) Reflect.defineProperty(value, key, REFUSING);
  }
  Reflect.setPrototypeOf(value, MOVED_PROTOTYPE);
}
