// Top-level constants travel by value, so that their initialisers run only once in the process.
// @lazy: only for files that the loader has changed.
import { types } from 'node:util';
import { deserialize, serialize } from 'node:v8';

/** `bare` lists the objects without a prototype, by their place in `objectsIn`: serialising forgets that. */
export type CopiedConstant = { data: string; bare: number[] } | { symbol: string | undefined; registered: boolean };

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

/** The least that is true of a value and all that it holds. Code cannot be copied, but can be evaluated again. */
type Nature = 'data' | 'code' | 'mutable';

export function natureOf(value: unknown, declaredReadonly: boolean, seen = new Set<object>()): Nature {
  if (typeof value === 'function' || typeof value === 'symbol') return 'code';
  if (!isObject(value) || seen.has(value)) return 'data';
  if (types.isModuleNamespaceObject(value) || types.isRegExp(value)) return 'code';
  if (!(declaredReadonly || Object.isFrozen(value))) return 'mutable';
  // Freezing does not reach what these hold inside.
  if (types.isProxy(value) || types.isMap(value) || types.isSet(value) || types.isDate(value)) return 'mutable';
  seen.add(value);
  const prototype: unknown = Object.getPrototypeOf(value);
  const plain = prototype === null || prototype === (Array.isArray(value) ? Array.prototype : Object.prototype);
  let nature: Nature = plain ? 'data' : 'code';
  for (const key of Reflect.ownKeys(value)) {
    const property = Object.getOwnPropertyDescriptor(value, key)!;
    const inner = 'value' in property ? natureOf(property.value, declaredReadonly, seen) : 'code';
    if (inner === 'mutable') return inner;
    if (inner === 'code' || typeof key === 'symbol' || (!property.enumerable && key !== 'length')) nature = 'code';
  }
  return nature;
}

function objectsIn(value: unknown): object[] {
  const found = new Set(isObject(value) ? [value] : []);
  for (const object of found) for (const inner of Object.values(object)) if (isObject(inner)) found.add(inner);
  return [...found];
}

/** Takes a symbol, or a value whose nature is `data`. */
export function copyConstant(value: unknown): CopiedConstant {
  if (typeof value === 'symbol') return { symbol: value.description, registered: Symbol.keyFor(value) !== undefined };
  const bare = objectsIn(value).flatMap((object, place) => (Object.getPrototypeOf(object) === null ? place : []));
  return { data: serialize(value).toString('base64'), bare };
}

export function restoreConstant(copy: CopiedConstant): unknown {
  if (!('data' in copy)) return copy.registered ? Symbol.for(copy.symbol!) : Symbol(copy.symbol);
  const value: unknown = deserialize(Buffer.from(copy.data, 'base64'));
  const objects = objectsIn(value);
  for (const place of copy.bare) Object.setPrototypeOf(objects[place], null);
  for (const object of objects) Object.freeze(object);
  return value;
}
