import { types } from 'node:util';
import { MessagePort } from 'node:worker_threads';

/** What an object is made of, whatever its class. */
export type ObjectKind = 'Object' | 'Array' | 'Error' | 'Date' | 'RegExp' | 'Map' | 'Set' | 'Boxed' | BinaryKind;
type BinaryKind = 'ArrayBuffer' | 'SharedArrayBuffer' | 'View';

const KINDS_BY_PROTOTYPE = new Map<object | null, ObjectKind>([
  [Date.prototype, 'Date'],
  [RegExp.prototype, 'RegExp'],
  [Map.prototype, 'Map'],
  [Set.prototype, 'Set'],
  [ArrayBuffer.prototype, 'ArrayBuffer'],
  [SharedArrayBuffer.prototype, 'SharedArrayBuffer'],
]);

export type ViewClass = new (buffer: ArrayBufferLike, offset: number, length?: number) => ArrayBufferView;

export const VIEW_NAMES = ['Buffer', 'DataView', 'Uint8Array', 'Uint8ClampedArray', 'Int8Array'];
for (const bits of [16, 32]) VIEW_NAMES.push(`Int${bits}Array`, `Uint${bits}Array`, `Float${bits}Array`);
VIEW_NAMES.push('Float64Array', 'BigInt64Array', 'BigUint64Array');

/** Undefined for Float16Array before Node 24. */
export function viewClass(name: string): ViewClass {
  return Reflect.get(globalThis, name);
}

for (const name of VIEW_NAMES) if (viewClass(name)) KINDS_BY_PROTOTYPE.set(viewClass(name).prototype, 'View');

const REALM_CLASSES = new Map<string, { prototype: object }>(
  [Object, Array, Function, Promise, WeakMap, WeakSet, WeakRef, Date, RegExp, Map, Set]
    .concat([Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError, AggregateError] as never[])
    .map((Class) => [Class.name, Class]),
);
const counterparts = new WeakMap<object, object>();

/** For a built-in prototype of another realm (a `vm` context, Jest's sandbox), this realm's. Any other is itself. */
export function inOwnRealm(prototype: object | null): object | null {
  if (prototype === null) return null;
  let own = counterparts.get(prototype);
  if (own === undefined) {
    const Class = ownConstructor(prototype);
    const isOriginal = Class?.prototype === prototype && isNative(Class);
    own = (isOriginal && REALM_CLASSES.get(Class.name)?.prototype) || prototype;
    counterparts.set(prototype, own);
  }
  return own;
}

/** `prototype` and all that it inherits from, nearest first, each as `inOwnRealm` gives it. */
export function chainOf(prototype: object | null): object[] {
  const chain: object[] = [];
  for (; prototype !== null; prototype = Object.getPrototypeOf(prototype)) chain.push(inOwnRealm(prototype)!);
  return chain;
}

/** A shortcut for the common built-in classes. */
export function commonKind(prototype: object | null): ObjectKind | undefined {
  return KINDS_BY_PROTOTYPE.get(prototype);
}

export function kindOf(value: object): ObjectKind {
  if (Array.isArray(value)) return 'Array';
  if (ArrayBuffer.isView(value)) return 'View';
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Object.prototype) return 'Object';
  if (value instanceof Error || types.isNativeError(value)) return 'Error';
  if (types.isDate(value)) return 'Date';
  if (types.isMap(value)) return 'Map';
  if (types.isSet(value)) return 'Set';
  if (types.isRegExp(value)) return 'RegExp';
  if (types.isArrayBuffer(value)) return 'ArrayBuffer';
  if (types.isSharedArrayBuffer(value)) return 'SharedArrayBuffer';
  return types.isBoxedPrimitive(value) && !types.isSymbolObject(value) ? 'Boxed' : 'Object';
}

export function ownConstructor(prototype: object): Function | undefined {
  const constructor: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  return typeof constructor === 'function' ? constructor : undefined;
}

export function className(prototype: object | null): string {
  if (prototype === null) return '';
  // A generator's prototype is an empty object of its function's.
  if (Reflect.ownKeys(prototype).length === 0) return className(Object.getPrototypeOf(prototype));
  const tag: unknown = Object.getOwnPropertyDescriptor(prototype, Symbol.toStringTag)?.value;
  return ownConstructor(prototype)?.name || (typeof tag === 'string' ? tag : '');
}

const isNative = (fn: Function) => Function.prototype.toString.call(fn).endsWith('{ [native code] }');

/** True for a class of JavaScript's or one of Node's globals, as opposed to a program's own. */
export function isPlatformClass(prototype: object): boolean {
  const constructor = ownConstructor(prototype);
  return !constructor || isNative(constructor) || Reflect.get(globalThis, constructor.name) === constructor;
}

/** True if an object of `kind` loses nothing by arriving with the built-in prototype. It may come from a `vm` context. */
export function isBuiltIn(prototype: object | null, kind: ObjectKind): boolean {
  while (prototype !== null && Reflect.ownKeys(prototype).length === 0) prototype = Object.getPrototypeOf(prototype);
  if (prototype === null) return true;
  const constructor = ownConstructor(prototype);
  if (!constructor || !isNative(constructor)) return false;
  return kind !== 'Object' || constructor.name === 'Object';
}

/** Calls `visit` with what `object` holds, without running its getters. `key` is a position in a Map or Set. */
export function forEachPart(object: object, visit: (part: unknown, key: string | number) => void): void {
  const kind = kindOf(object);
  if (kind === 'View') return;
  let position = 0;
  if (kind === 'Set') for (const item of object as Set<unknown>) visit(item, position++);
  if (kind === 'Map') {
    for (const [key, item] of object as Map<unknown, unknown>) {
      visit(key, position);
      visit(item, position++);
    }
  }
  for (const key of kind === 'Error' ? Object.getOwnPropertyNames(object) : Object.keys(object)) {
    visit(Object.getOwnPropertyDescriptor(object, key)?.value, key);
  }
}

export function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

// Node's own cloneable and transferable objects, which only structuredClone can carry.

const TRANSFER_ONLY = new Set(['ReadableStream', 'WritableStream', 'TransformStream', 'FileHandle']);

const isTransferOnlyClass = (prototype: object): boolean => TRANSFER_ONLY.has(className(prototype));

export function isTransferOnly(value: object): boolean {
  // The streams that Node makes itself, as for tee(), are of internal subclasses.
  return value instanceof MessagePort || chainOf(Object.getPrototypeOf(value)).some(isTransferOnlyClass);
}

/** A clone of a KeyObject, Blob, WebAssembly.Module or the like. Undefined if cloning would fail or lose the class. */
export function cloneHostObject(value: object): object | undefined {
  if (kindOf(value) !== 'Object') return undefined;
  try {
    const clone = structuredClone(value);
    if (inOwnRealm(Object.getPrototypeOf(clone)) === Object.prototype) return undefined;
    // Node 20 clones a File as a Blob.
    return clone.constructor === value.constructor || isPlatformClass(Object.getPrototypeOf(value)) ? clone : undefined;
  } catch {
    return undefined;
  }
}
