// Errors travel with their class, their own properties and their stack. What they hold that cannot be sent is dropped,
// since an error that arrives in part is better than another error in its place.
import * as libraryErrors from '../errors.js';
import { noteArrival } from '../output/stacks.js';
import { type Registration, registrationOf } from './classes.js';
import type { Decoder } from './decoder.js';
import type { Encoder } from './encoder.js';
import { corrupt, Tag } from './format.js';
import { chainOf } from './kinds.js';
import { defineField, type Fields } from './shapes.js';

export const enum Role {
  Enumerable,
  Hidden,
  /** From the prototype chain. It becomes an own property if the receiver's class does not give the same. */
  Inherited,
}

const INHERITED = ['name', 'message', 'code'];

const knownNames = new Map<object, string>();
export const knownPrototypes = new Map<string, object>();

/** For the library's own error classes, which users need not register. */
export function registerErrorClass(Class: { prototype: Error }): void {
  knownNames.set(Class.prototype, Class.prototype.name);
  knownPrototypes.set(Class.prototype.name, Class.prototype);
}

for (const Class of [Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError, AggregateError]) {
  registerErrorClass(Class);
}
for (const Class of Object.values(libraryErrors) as { prototype?: unknown }[]) {
  if (Class.prototype instanceof Error) registerErrorClass(Class as { prototype: Error });
}

/** The registered and known classes that `error` belongs to, nearest first. The receiver takes the first that it has. */
function lineage(error: Error): (Registration | string)[] {
  const classes: (Registration | string)[] = [];
  for (const prototype of chainOf(Object.getPrototypeOf(error))) {
    const found = knownNames.get(prototype) ?? registrationOf(prototype);
    if (found) classes.push(found);
  }
  return classes;
}

function writeLineage(encoder: Encoder, error: Error): void {
  const classes = lineage(error);
  encoder.tagged(Tag.Error, classes.length);
  for (const each of classes) {
    encoder.value(typeof each === 'string');
    if (typeof each === 'string') encoder.value(each);
    else encoder.className(each);
  }
  const isDom = error instanceof DOMException;
  encoder.value(isDom);
  if (isDom) for (const text of [error.message, error.name]) encoder.value(text);
}

function keysOf(error: Error): string[] {
  const inherited = INHERITED.filter((key) => key in error && !Object.hasOwn(error, key));
  return Object.getOwnPropertyNames(error).concat(inherited);
}

function roleOf(error: Error, key: string): Role {
  if (!Object.hasOwn(error, key)) return Role.Inherited;
  return Object.prototype.propertyIsEnumerable.call(error, key) ? Role.Enumerable : Role.Hidden;
}

export function writeError(encoder: Encoder, error: Error): void {
  writeLineage(encoder, error);
  const wasLenient = encoder.lenient;
  encoder.lenient = encoder.sharing === null;
  const keys = keysOf(error);
  encoder.varint(keys.length);
  for (let i = 0; i < keys.length; i++) {
    encoder.byte(roleOf(error, keys[i]));
    encoder.field(error, keys[i]);
  }
  encoder.lenient = wasLenient;
}

/** An error of the right class, with no fields yet. */
function readLineage(decoder: Decoder): Error {
  let prototype: object | undefined;
  for (let count = decoder.count(); count > 0; count--) {
    const isKnown = decoder.byte() === Tag.True;
    const name = decoder.string();
    const found = decoder.errorPrototype(name, isKnown);
    prototype ??= found;
  }
  const isDom = decoder.byte() === Tag.True;
  const error = isDom ? new DOMException(decoder.string(), decoder.string()) : new Error();
  delete error.stack;
  return prototype && !(isDom && prototype === Error.prototype) ? Object.setPrototypeOf(error, prototype) : error;
}

export function readError(decoder: Decoder): Error {
  const error = decoder.number(readLineage(decoder));
  for (let count = decoder.count(); count > 0; count--) {
    const role = decoder.byte();
    if (role > Role.Inherited) throw corrupt('an error has a bad field');
    const key = decoder.string();
    if (decoder.skip(Tag.Dropped)) continue;
    decoder.errorField(error, role, key, decoder.value());
  }
  noteArrival(error);
  return error;
}

export function setErrorField(error: Error, role: Role, key: string, value: unknown): void {
  if (role !== Role.Inherited || !inherits(error, key, value)) defineField(error, key, value, role === Role.Enumerable);
}

function inherits(error: Error, key: string, value: unknown): boolean {
  try {
    return (error as unknown as Fields)[key] === value;
  } catch {
    // The class's getter needs a field that was dropped.
    return false;
  }
}
