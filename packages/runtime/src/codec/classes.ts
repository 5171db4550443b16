import { invalidType, show } from '../arguments.js';
import { UnsendableError } from '../errors.js';
import { currentTask } from '../scheduler/context.js';

type Class = abstract new (...args: never[]) => object;

const names = new WeakMap<object, string>();
/** The latest class of each name on this worker. */
const workerClasses = new Map<string, Class>();
/** Ractors that run one body each declare their own copy of a class, and each must get instances of that copy. */
const ractorClasses = new WeakMap<object, Map<string, Class>>();

/**
 * Lets instances of a class be sent. They arrive with their own enumerable fields and the prototype of the class
 * that the receiver registered under the same name; no constructor runs.
 */
export function registerClass(Class: abstract new (...args: never[]) => object, name?: string): void {
  if (typeof Class !== 'function' || typeof Class.prototype !== 'object') {
    throw invalidType(`registerClass takes a class, not ${show(Class)}`);
  }
  if (name === undefined) name = Class.name;
  if (typeof name !== 'string' || name === '') {
    throw invalidType(`registerClass needs a name for ${show(Class)}: pass a non-empty string as its second argument`);
  }
  const hidden = privateMember(Class);
  if (hidden) {
    throw invalidType(
      `registerClass cannot rebuild instances of ${name}, because only a constructor can make ${hidden}: ` +
        'use an ordinary property, or send plain data',
    );
  }
  const receiver = currentTask().thread.group;
  const own = ractorClasses.get(receiver) ?? new Map<string, Class>();
  const rival = own.get(name);
  if (rival && String(rival) !== String(Class)) {
    throw invalidType(`another class is registered as "${name}": pass registerClass a name of its own for this one`);
  }
  ractorClasses.set(receiver, own.set(name, Class));
  workerClasses.set(name, Class);
  names.set(Class.prototype, name);
}

function privateMember(Class: Class): string | undefined {
  for (let Base = Class; typeof Base === 'function'; Base = Object.getPrototypeOf(Base)) {
    const source = Function.prototype.toString.call(Base);
    const statics = new Set(Array.from(source.matchAll(/\bstatic\b[\w\s*]*(#[\w$]+)/g), (match) => match[1]));
    for (const [, member] of source.matchAll(/\bthis\.(#[\w$]+)/g)) if (!statics.has(member)) return member;
  }
  return undefined;
}

export function registeredName(prototype: object | null): string | undefined {
  return names.get(prototype as object);
}

export function findPrototype(name: string, receiver: object): object | undefined {
  return (ractorClasses.get(receiver)?.get(name) ?? workerClasses.get(name))?.prototype;
}

export function requirePrototype(name: string, receiver: object): object {
  const prototype = findPrototype(name, receiver);
  if (prototype) return prototype;
  throw new UnsendableError(
    `cannot receive an instance of ${name}: call registerClass(${name}) in the receiver too, before it receives`,
  );
}
