// Handles (Ractors, ports, IOs, shared locks) cross as tokens, each by the protocol that its package registers here.
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { UnsendableError } from '../errors.js';
import { internText, readText } from '../memory/shared-text.js';
import { corrupt } from './format.js';

export interface Sendable<H = unknown, Token = unknown> {
  name: string;
  /** The URL of a module that registers it, for a receiver that has not loaded that yet. */
  module: string;
  /** False for a handle that belongs to one Ractor, and so cannot be part of a shareable value. */
  shareable?: boolean;
  /** Throws if the handle cannot be sent now. It runs before anything is exported. */
  check?(handle: H, moved: boolean): void;
  /** Takes one in-flight reference. The token is a number or plain data, which may hold SharedArrayBuffers. */
  export(handle: H, moved: boolean): Token;
  /** Consumes the token's reference. */
  import(token: Token, receiver: object): H;
  retain(token: Token): void;
  release(token: Token): void;
}

const PREFIX = 'sendable ';

const byPrototype = new Map<unknown, Sendable>();
const byName = new Map<string, Sendable>();
const byId = new Map<number, Sendable>();
const ids = new Map<Sendable, number>();

/** Makes instances of `Class` and of its subclasses sendable. */
export function registerSendable<H, Token>(Class: { prototype: H }, sendable: Sendable<H, Token>): void {
  byPrototype.set(Class.prototype, sendable);
  byName.set(sendable.name, sendable);
}

export function sendableFor(prototype: object | null): Sendable | undefined {
  for (; prototype !== null && prototype !== Object.prototype; prototype = Object.getPrototypeOf(prototype)) {
    const sendable = byPrototype.get(prototype);
    if (sendable !== undefined) return sendable;
  }
  return undefined;
}

export function idOfSendable(sendable: Sendable): number {
  let id = ids.get(sendable);
  if (id === undefined) {
    id = internText(PREFIX + JSON.stringify([sendable.name, sendable.module]), 'required');
    if (id === 0) throw new UnsendableError(`cannot send a ${sendable.name}: the table of shared text is full`);
    ids.set(sendable, id);
  }
  return id;
}

export function sendableById(id: number): Sendable {
  return byId.get(id) ?? load(id);
}

function load(id: number): Sendable {
  const text = readText(id);
  if (!text.startsWith(PREFIX)) throw corrupt('it names an unknown kind of handle');
  const [name, module] = JSON.parse(text.slice(PREFIX.length)) as string[];
  if (!byName.has(name)) createRequire(module)(fileURLToPath(module));
  const sendable = byName.get(name);
  if (!sendable) throw new UnsendableError(`cannot receive a ${name}: ${module} does not register it`);
  byId.set(id, sendable);
  return sendable;
}
