// How a message names a registered class.
import { describeBody } from '../bodies/describe.js';
import { loadBody } from '../bodies/load.js';
import { UnsendableError } from '../errors.js';
import { adoptClass, type Class, classNamed, registerClass, type Registration } from './classes.js';
import type { Decoder } from './decoder.js';
import type { Encoder } from './encoder.js';
import { Flag } from './format.js';

export function writeClass(encoder: Encoder, registration: Registration): void {
  encoder.flags |= Flag.Classes;
  encoder.value(registration.name);
  encoder.varint((registration.recipe ??= recipeFor(registration.Class)));
}

function recipeFor(Class: Class): number {
  try {
    return describeBody(Class, registerClass).id;
  } catch {
    // It uses outer names, so only a receiver that registers it too can have it.
    return 0;
  }
}

/** The receiver's class of that name or, if it has none, one that is rebuilt from the sender's source. */
export function readClass(decoder: Decoder, name: string): Class | undefined {
  const recipe = decoder.varint();
  const registered = classNamed(name, decoder.receiver);
  if (registered || recipe === 0) return registered;
  const rebuilt = loadBody(recipe);
  if (typeof rebuilt !== 'function') return void rebuilt.catch(() => {});
  const Class = rebuilt as Class;
  adoptClass({ name, Class, recipe });
  return Class;
}

export function unknownClass(name: string): Error {
  return new UnsendableError(
    `cannot receive an instance of ${name}: call registerClass(${name}) in the receiver too, before it receives`,
  );
}
