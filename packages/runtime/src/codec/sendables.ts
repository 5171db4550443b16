// Handles (Ractors, ports, IOs, shared locks) cross as tokens, each by the protocol that its package registers here.
// Every thread has the core's registered. Those of manycore/io are loaded when the first one arrives.
import { UnsendableError } from '../errors.js';
import { loadIo } from '../memory/load-io.js';
import { internText, readText } from '../memory/shared-text.js';
import { corrupt } from './format.js';
import { chainOf } from './kinds.js';

export interface Sendable<H = unknown, Token = unknown> {
  name: string;
  /** Its instances, and those of its subclasses, are the handles. */
  Class: { prototype: H };
  /** False for a handle that belongs to one Ractor, and so cannot be part of a shareable value. */
  shareable?: boolean;
  /** Throws if the handle cannot be sent now. It runs before anything is exported. */
  check?(handle: H, moved: boolean): void;
  /** Takes one in-flight reference. The token is a number or plain data, which may hold SharedArrayBuffers. */
  export(handle: H, moved: boolean): Token;
  /** Consumes the token's reference. */
  import(token: Token, receiver: object): H;
  /** Undoes an `import` whose handle the receiver will never see. Only for handles that cannot wait to be collected. */
  undoImport?(handle: H): void;
  retain(token: Token): void;
  release(token: Token): void;
  /** What the token holds references to, as the ledger names them. */
  subjects?(token: Token): number[];
}

const PREFIX = 'sendable ';

const byPrototype = new Map<unknown, Sendable>();
const byName = new Map<string, Sendable>();
const byId = new Map<number, Sendable>();
const ids = new Map<Sendable, number>();

/** Every copy of the library in the process marks its handles' prototypes with this. */
const HANDLE = Symbol.for('manycore.handle');

/** For a value that is none of this copy's handles: the kind of handle that it is in another, if any. */
export function foreignHandleName(value: object): string | undefined {
  const marked = chainOf(Object.getPrototypeOf(value)).find((prototype) => Object.hasOwn(prototype, HANDLE));
  return marked && (Reflect.get(marked, HANDLE) as string);
}

export function registerSendable<H, Token>(sendable: Sendable<H, Token>): void {
  Object.defineProperty(sendable.Class.prototype, HANDLE, { value: sendable.name });
  byPrototype.set(sendable.Class.prototype, sendable);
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
    id = internText(PREFIX + sendable.name, 'required');
    if (id === 0) {
      throw new UnsendableError(
        `cannot send a ${sendable.name}: distinct bodies have filled this process's table of shared text. Pass what ` +
          'varies as arguments, instead of generating a function for each value',
      );
    }
    ids.set(sendable, id);
  }
  return id;
}

export function sendableById(id: number): Sendable {
  return byId.get(id) ?? lookUp(id);
}

function lookUp(id: number): Sendable {
  const text = readText(id);
  if (text.startsWith(`${PREFIX}IO`) && !byName.has('IO')) loadIo();
  const sendable = text.startsWith(PREFIX) ? byName.get(text.slice(PREFIX.length)) : undefined;
  if (!sendable) throw corrupt('it names an unknown kind of handle');
  byId.set(id, sendable);
  return sendable;
}
