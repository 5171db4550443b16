import { describeBody } from '../bodies/describe.js';
import { loadBody } from '../bodies/load.js';
import { currentTask, originBody, originTask } from '../core/context.js';
import { invalidType, show, UnsendableError } from '../errors.js';
import { chainOf, ownConstructor } from './kinds.js';
import { loadExport, locateExport } from './package-classes.js';

export type Class = abstract new (...args: never[]) => object;

export interface Registration {
  name: string;
  Class: Class;
  /** The id by which another thread can load the class from its package or rebuild it, or 0. Found on the first send. */
  recipe?: number;
}

/** By prototype, and by class: those that `Decimal.clone()` and its like make have one prototype between them. */
const registrations = new WeakMap<object, Registration>();
/** The latest class of each name on this worker. */
const workerClasses = new Map<string, Class>();
/** Ractors that run one body each declare their own copy of a class, and each must get instances of that copy. */
const ractorClasses = new WeakMap<object, Map<string, Class>>();
/** Those of the modules that were loaded for each body. No Ractor owns a module, and two may use one name. */
const bodyClasses = new Map<number, Map<string, Class>>();

/**
 * Lets instances of a class be sent. They arrive with their own enumerable fields and the prototype of the class
 * that the receiver registered under the same name, or else of a copy of this one. No constructor runs.
 */
export function registerClass(Class: abstract new (...args: never[]) => object, name?: string): void {
  if (typeof Class !== 'function' || typeof Class.prototype !== 'object') {
    throw invalidType(`registerClass takes a class, not ${show(Class)}`);
  }
  if (name === undefined) name = Class.name;
  if (typeof name !== 'string' || name === '') {
    throw invalidType(`registerClass needs a name for ${show(Class)}: pass a non-empty string as its second argument`);
  }
  const hidden = hiddenStateOf(Class);
  if (hidden) {
    throw invalidType(
      `registerClass cannot rebuild instances of ${name}, because only a constructor can make ${hidden}: ` +
        'keep the state in ordinary properties, or send plain data',
    );
  }
  const receiver = currentTask().thread.group;
  const body = originTask() === undefined ? originBody() : 0;
  const own = (body === 0 ? ractorClasses.get(receiver) : bodyClasses.get(body)) ?? new Map<string, Class>();
  const rival = own.get(name);
  const isSibling = rival !== Class && rival?.prototype === Class.prototype;
  if (rival && (isSibling || String(rival) !== String(Class))) {
    throw invalidType(`another class is registered as "${name}": pass registerClass a name of its own for this one`);
  }
  own.set(name, Class);
  if (body === 0) ractorClasses.set(receiver, own);
  else bodyClasses.set(body, own);
  workerClasses.set(name, Class);
  const registration = { name, Class };
  registrations.set(Class.prototype, registration).set(Class, registration);
}

/** What keeps a class from being registered, if anything does. */
export function hiddenStateOf(Class: Class): string | undefined {
  return hasInternalState(Class) ? 'its internal state' : privateMember(Class);
}

function hasInternalState({ prototype }: Class): boolean {
  const opaque = [Promise, WeakMap, WeakSet, WeakRef, Function, EventTarget];
  const chain = chainOf(prototype);
  return opaque.some((Base) => chain.includes(Base.prototype));
}

function privateMember(Class: Class): string | undefined {
  for (let Base = Class; typeof Base === 'function'; Base = Object.getPrototypeOf(Base)) {
    const source = Function.prototype.toString.call(Base);
    const statics = new Set(Array.from(source.matchAll(/\bstatic\b[\w\s*]*(#[\w$]+)/g), (match) => match[1]));
    for (const [, member] of source.matchAll(/\bthis\.(#[\w$]+)/g)) if (!statics.has(member)) return member;
  }
  return undefined;
}

export function registrationOf(prototype: object | null): Registration | undefined {
  return registrations.get(prototype as object);
}

/** The class that `instance` holds as its own field `constructor`, as decimal.js's do. */
export function heldClass(instance: object): Function | undefined {
  const Class = ownConstructor(instance);
  return Class?.prototype === Object.getPrototypeOf(instance) ? Class : undefined;
}

function classNamed(name: string, receiver: object): Class | undefined {
  const { bodyId = 0 } = receiver as { bodyId?: number };
  return ractorClasses.get(receiver)?.get(name) ?? bodyClasses.get(bodyId)?.get(name) ?? workerClasses.get(name);
}

/** Lets instances of a class that was rebuilt here be sent on, without giving it the name. */
function adoptClass(registration: Registration): void {
  for (const key of [registration.Class, registration.Class.prototype]) {
    if (!registrations.has(key)) registrations.set(key, registration);
  }
}

// How a message names a registered class.

export const recipeOf = (registration: Registration): number => (registration.recipe ??= recipeFor(registration.Class));

function recipeFor(Class: Class): number {
  const isWhole = /^class\b/.test(Function.prototype.toString.call(Class));
  return isWhole ? sourceRecipe(Class) || locateExport(Class) : locateExport(Class) || sourceRecipe(Class);
}

function sourceRecipe(Class: Class): number {
  try {
    return describeBody(Class, registerClass).id;
  } catch {
    // It uses outer names.
    return 0;
  }
}

/** The receiver's class of that name or, if it has none, its package's, or one rebuilt from the sender's source. */
export function findClass(name: string, recipe: number, receiver: object): Class | undefined {
  const registered = classNamed(name, receiver);
  if (registered || recipe === 0) return registered;
  const rebuilt = (loadExport(recipe) as Class | undefined) ?? loadBody(recipe);
  if (typeof rebuilt !== 'function') return void rebuilt.catch(() => {});
  const Class = rebuilt as Class;
  adoptClass({ name, Class, recipe });
  return Class;
}

export function unknownClass(name: string): Error {
  return new UnsendableError(
    `cannot receive an instance of ${name}: call registerClass(${name}) in the receiver too, before it receives. ` +
      'For an argument, call it in a module that the body is loaded from with entry()',
  );
}
